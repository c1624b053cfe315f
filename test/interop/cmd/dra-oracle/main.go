// dra-oracle answers with Kubernetes' own code for dynamic resource allocation.
//
//	dra-oracle allocate < CASES
//
// A case is {node: {name, labels}, classes, slices, taintRules, allocated, claims}. For each it prints a line:
// {"verdict": "fit", "results": […]}, {"verdict": "unfit"} or {"verdict": "error", "error": "…"}.
//
//	dra-oracle bench < CASES
//
// Allocates each case's claims one at a time, each seeing those before it, and prints {"claims", "milliseconds"}.
//
//	dra-oracle metadata file PATH
//	dra-oracle metadata claim CLAIM REQUEST
//	dra-oracle metadata template POD_CLAIM_NAME REQUEST
//
// Prints the device metadata as one line of JSON. The last two forms look under
// /var/run/kubernetes.io/dra-device-attributes, so they belong inside a container.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "dra-oracle:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	// A misspelt field would otherwise test nothing.
	in.DisallowUnknownFields()
	switch {
	case len(args) == 1 && args[0] == "allocate":
		return judge(in, out)
	case len(args) == 1 && args[0] == "bench":
		return bench(in, out)
	case len(args) > 1 && args[0] == "metadata":
		return printMetadata(args[1], args[2:], out)
	}
	return errors.New("usage: dra-oracle allocate | bench | metadata (file PATH | claim NAME REQUEST | template NAME REQUEST)")
}
