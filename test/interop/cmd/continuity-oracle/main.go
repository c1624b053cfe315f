// Builds or verifies a manifest with containerd's library: continuity-oracle build|verify FOLDER FILE.
package main

import (
	_ "crypto/sha256"
	"log"
	"os"

	"github.com/containerd/continuity"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func main() {
	tree, file := must(continuity.NewContext(os.Args[2])), os.Args[3]
	if os.Args[1] == "build" {
		check(os.WriteFile(file, must(continuity.Marshal(must(continuity.BuildManifest(tree)))), 0o644))
		return
	}
	check(continuity.VerifyManifest(tree, must(continuity.Unmarshal(must(os.ReadFile(file))))))
}
