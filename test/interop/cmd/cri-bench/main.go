// The benchmark's CRI client. Usage: cri-bench SOCKET
// It reads one JSON request a line, serves each at once, and prints each answer with the times it took.
// Launched from a runtime's plugin folder, it is an NRI plugin instead.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"sync"
	"time"

	"github.com/containerd/nri/pkg/api"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"
	cri "k8s.io/cri-api/pkg/apis/runtime/v1"
)

type request struct {
	ID          int
	Verb        string
	Pod         string
	Image       string
	HostNetwork bool
	Annotations map[string]string
	CDIDevices  []string
	Count       int
}

type answer struct {
	ID    int    `json:"id"`
	Error string `json:"error,omitempty"`
	Pod   string `json:"pod,omitempty"`
	// Milliseconds by step.
	Times map[string]float64 `json:"times"`
}

type client struct {
	cri.RuntimeServiceClient
	cri.ImageServiceClient
	// Pod id to its config.
	pods sync.Map
}

func (a *answer) time(step string, start time.Time) {
	a.Times[step] = float64(time.Since(start).Microseconds()) / 1000
}

func (c *client) serve(ctx context.Context, r request, a *answer) (err error) {
	defer a.time("all", time.Now())
	image := &cri.ImageSpec{Image: r.Image}
	switch r.Verb {
	case "pull":
		_, err = c.PullImage(ctx, &cri.PullImageRequest{Image: image})
	case "removeImage":
		_, err = c.RemoveImage(ctx, &cri.RemoveImageRequest{Image: image})
	case "runPod":
		err = c.runPod(ctx, r, a)
	case "runContainer":
		err = c.runContainer(ctx, r, a)
	case "removePod":
		err = c.removePod(ctx, r, a)
	case "awaitRunning":
		err = c.awaitRunning(ctx, r.Count)
	default:
		err = fmt.Errorf("no verb %q", r.Verb)
	}
	return err
}

// Lists pods and containers as kubelet does, until the runtime answers; it must then know them all.
func (c *client) awaitRunning(ctx context.Context, count int) error {
	running := &cri.ContainerFilter{State: &cri.ContainerStateValue{State: cri.ContainerState_CONTAINER_RUNNING}}
	for {
		_, err := c.ListPodSandbox(ctx, &cri.ListPodSandboxRequest{})
		if err == nil {
			break
		}
		if ctx.Err() != nil {
			return err
		}
		time.Sleep(5 * time.Millisecond)
	}
	list, err := c.ListContainers(ctx, &cri.ListContainersRequest{Filter: running})
	if err == nil && len(list.Containers) != count {
		return fmt.Errorf("%d containers are running, not %d", len(list.Containers), count)
	}
	return err
}

func main() {
	if name := os.Getenv(api.PluginNameEnvVar); name != "" {
		log.Fatal(runPlugin(name))
	}
	// The default of a second between attempts would be counted as part of a restart.
	redial := backoff.Config{BaseDelay: 5 * time.Millisecond, Multiplier: 1, MaxDelay: 5 * time.Millisecond}
	connection, err := grpc.NewClient("unix://"+os.Args[1],
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: redial, MinConnectTimeout: time.Minute}))
	if err != nil {
		log.Fatal(err)
	}
	c := &client{
		RuntimeServiceClient: cri.NewRuntimeServiceClient(connection),
		ImageServiceClient:   cri.NewImageServiceClient(connection),
	}
	input, output := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	var printing sync.Mutex
	for {
		var r request
		if input.Decode(&r) != nil {
			return
		}
		go func() {
			ctx, cancel := context.WithTimeout(context.Background(), 4*time.Minute)
			defer cancel()
			a := answer{ID: r.ID, Times: map[string]float64{}}
			if err := c.serve(ctx, r, &a); err != nil {
				a.Error = err.Error()
			}
			printing.Lock()
			defer printing.Unlock()
			_ = output.Encode(a)
		}()
	}
}
