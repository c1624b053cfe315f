// An NRI plugin on an old release of the upstream stub. It sets NRI_PLUGIN to its own name in every container,
// and adds each KEY=VALUE line of its configuration file to the environment.
package main

import (
	"context"
	"log"
	"os"
	"strings"

	"github.com/containerd/nri/pkg/api"
	"github.com/containerd/nri/pkg/stub"
)

type plugin struct {
	env map[string]string
}

func (p *plugin) Configure(_ context.Context, config, _, _ string) (api.EventMask, error) {
	for _, line := range strings.Split(config, "\n") {
		if key, value, found := strings.Cut(line, "="); found {
			p.env[key] = value
		}
	}
	return 0, nil
}

func (p *plugin) CreateContainer(
	_ context.Context, _ *api.PodSandbox, _ *api.Container,
) (*api.ContainerAdjustment, []*api.ContainerUpdate, error) {
	adjustment := &api.ContainerAdjustment{}
	for key, value := range p.env {
		adjustment.AddEnv(key, value)
	}
	return adjustment, nil, nil
}

func main() {
	p := &plugin{env: map[string]string{"NRI_PLUGIN": os.Getenv(api.PluginNameEnvVar)}}
	connection, err := stub.New(p, stub.WithOnClose(func() { os.Exit(0) }))
	if err != nil {
		log.Fatal(err)
	}
	if err := connection.Run(context.Background()); err != nil {
		log.Fatal(err)
	}
}
