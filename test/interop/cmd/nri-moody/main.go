// An NRI plugin for the supervision tests. It prints what it is told, and sets MOOD to its configuration.
//
// The configuration "reject" fails Configure, "exit" ends the process there, and "slow-sync" makes
// Synchronize take two seconds. The pod annotation moody/sleep delays CreateContainer.
// With an argument, it dials that socket as an external plugin.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/containerd/nri/pkg/api"
	"github.com/containerd/nri/pkg/stub"
)

type plugin struct {
	mood string
}

func (p *plugin) Configure(_ context.Context, config, _, _ string) (api.EventMask, error) {
	p.mood = strings.TrimSpace(config)
	switch p.mood {
	case "reject":
		return 0, errors.New("no such mood")
	case "exit":
		log.Fatal("cannot bear this mood")
	case "":
		p.mood = "plain"
	}
	return 0, nil
}

func (p *plugin) Synchronize(
	_ context.Context, _ []*api.PodSandbox, containers []*api.Container,
) ([]*api.ContainerUpdate, error) {
	if p.mood == "slow-sync" {
		time.Sleep(2 * time.Second)
	}
	for _, container := range containers {
		fmt.Println(os.Getpid(), "synchronized", container.Id)
	}
	return nil, nil
}

func (p *plugin) CreateContainer(
	_ context.Context, pod *api.PodSandbox, container *api.Container,
) (*api.ContainerAdjustment, []*api.ContainerUpdate, error) {
	fmt.Fprintln(os.Stderr, os.Getpid(), "creating", container.Id)
	if delay, err := time.ParseDuration(pod.Annotations["moody/sleep"]); err == nil {
		time.Sleep(delay)
	}
	adjustment := &api.ContainerAdjustment{}
	adjustment.AddEnv("MOOD", p.mood)
	return adjustment, nil, nil
}

func main() {
	options := []stub.Option{stub.WithOnClose(func() { os.Exit(0) })}
	if len(os.Args) > 1 {
		options = append(options,
			stub.WithSocketPath(os.Args[1]), stub.WithPluginName("visitor"), stub.WithPluginIdx("20"))
	} else if os.Getenv(api.PluginSocketEnvVar) == "" {
		log.Fatal("name a socket")
	}
	connection, err := stub.New(&plugin{}, options...)
	if err != nil {
		log.Fatal(err)
	}
	if err := connection.Run(context.Background()); err != nil {
		log.Fatal(err)
	}
}
