// Usage: cdi-oracle
// Injects devices with CDI's own library. Each JSON value on stdin is a request, and each line of stdout an outcome.
package main

import (
	"encoding/json"
	"fmt"
	"os"
	"sort"

	specs "github.com/opencontainers/runtime-spec/specs-go"
	"tags.cncf.io/container-device-interface/pkg/cdi"
)

type request struct {
	Folders     []string
	Names       []string
	Annotations map[string]string
	Spec        *specs.Spec
}

type outcome struct {
	// The files that could not be loaded.
	Broken  []string    `json:"broken"`
	Refusal string      `json:"refusal,omitempty"`
	Spec    *specs.Spec `json:"spec,omitempty"`
}

func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "cdi-oracle:", err)
		os.Exit(1)
	}
}

func play(asked request) (result outcome) {
	result.Broken = []string{}
	defer func() {
		if cause := recover(); cause != nil {
			result.Refusal = fmt.Sprint("panic: ", cause)
		}
	}()
	cache, err := cdi.NewCache(cdi.WithAutoRefresh(false), cdi.WithSpecDirs(asked.Folders...))
	check(err)
	for path := range cache.GetErrors() {
		// A file that only conflicts with another is listed too, and does load.
		if _, err := cdi.ReadSpec(path, 0); err != nil {
			result.Broken = append(result.Broken, path)
		}
	}
	sort.Strings(result.Broken)
	_, annotated, err := cdi.ParseAnnotations(asked.Annotations)
	if err == nil {
		_, err = cache.InjectDevices(asked.Spec, append(asked.Names, annotated...)...)
	}
	if err != nil {
		result.Refusal = err.Error()
	} else {
		result.Spec = asked.Spec
	}
	return result
}

func main() {
	input, output := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for input.More() {
		var asked request
		check(input.Decode(&asked))
		check(output.Encode(play(asked)))
	}
}
