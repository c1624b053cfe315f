package main

import (
	"context"
	"os"

	"github.com/containerd/nri/pkg/api"
	"github.com/containerd/nri/pkg/stub"
)

// An NRI plugin that sets one variable. It is named after the plugin, so that copies do not conflict.
type plugin struct{ name string }

func (p plugin) CreateContainer(
	context.Context, *api.PodSandbox, *api.Container,
) (*api.ContainerAdjustment, []*api.ContainerUpdate, error) {
	adjustment := &api.ContainerAdjustment{}
	adjustment.AddEnv("ADJUSTED_BY_"+p.name, "1")
	return adjustment, nil, nil
}

func runPlugin(name string) error {
	connection, err := stub.New(plugin{name}, stub.WithOnClose(func() { os.Exit(0) }))
	if err != nil {
		return err
	}
	return connection.Run(context.Background())
}
