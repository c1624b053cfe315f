// An NRI plugin on the upstream stub that does as a script says, and records what it is told.
// nri-puppet-old links to this file and handlers.go, so they may use only what NRI v0.9.0 has.
//
// A script maps event names to steps. It is the JSON in the annotation puppet/NAME of the container,
// else of the pod, else under "script" in the plugin's configuration. In an annotation, $SELF
// stands for the container's id.
package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log"
	"os"
	"path"
	"strings"
	"syscall"
	"time"

	"github.com/containerd/nri/pkg/api"
	"github.com/containerd/nri/pkg/stub"
	"github.com/containerd/ttrpc"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

type step struct {
	SleepMs int
	Fail    string
	// The adjust, update and evict of a reply, as protobuf JSON.
	Reply json.RawMessage
	// An UpdateContainers request to send from inside the handler.
	Push json.RawMessage
	// If set, Push is instead repeated in the background until this file exists.
	Until string
}

type puppet struct {
	// The file that gets one JSON line for each event.
	Record string
	// By default, all.
	Events []string
	Script map[string]step
	stub   stub.Stub
}

// What a handler and the interceptor around it tell each other.
type call struct {
	method string
	evict  []*api.ContainerEviction
}

type fields = map[string]any

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func asJSON(message proto.Message) json.RawMessage {
	text, err := protojson.Marshal(message)
	must(err)
	return text
}

func listJSON[T proto.Message](messages []T) []json.RawMessage {
	list := []json.RawMessage{}
	for _, message := range messages {
		list = append(list, asJSON(message))
	}
	return list
}

func (p *puppet) record(event string, details fields) {
	if p.Record == "" {
		return
	}
	details["event"] = event
	file, err := os.OpenFile(p.Record, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o644)
	must(err)
	must(json.NewEncoder(file).Encode(details))
	must(file.Close())
}

// The stub's handlers cannot evict, and are not told which method carried an event.
func intercept(
	ctx context.Context, decode ttrpc.Unmarshaler, info *ttrpc.UnaryServerInfo, method ttrpc.Method,
) (any, error) {
	current := &call{method: path.Base(info.FullMethod)}
	reply, err := method(context.WithValue(ctx, "call", current), decode)
	if err != nil {
		return nil, err
	}
	switch reply := reply.(type) {
	case *api.CreateContainerResponse:
		reply.Evict = current.evict
	case *api.UpdateContainerResponse:
		reply.Evict = current.evict
	}
	return reply, nil
}

func (p *puppet) push(text json.RawMessage) fields {
	request := &api.UpdateContainersRequest{}
	must(protojson.Unmarshal(text, request))
	failed, err := p.stub.UpdateContainers(request.Update)
	if err != nil {
		return fields{"error": err.Error()}
	}
	return fields{"failed": listJSON(failed)}
}

func (p *puppet) pushUntil(s step) {
	for {
		p.record("Pushed", p.push(s.Push))
		if _, err := os.Stat(s.Until); err == nil {
			p.record("LoopEnded", fields{})
			return
		}
	}
}

func networkOpens(pod *api.PodSandbox) bool {
	for _, namespace := range pod.GetLinux().GetNamespaces() {
		if namespace.Type == "network" {
			// Once unmounted, the path is a plain file on another device.
			return onNamespaceDevice(namespace.Path)
		}
	}
	return false
}

func onNamespaceDevice(name string) bool {
	file, err := os.Open(name)
	if err != nil {
		return false
	}
	defer file.Close()
	var system syscall.Statfs_t
	const nsfsMagic = 0x6e736673
	return syscall.Fstatfs(int(file.Fd()), &system) == nil && system.Type == nsfsMagic
}

func (p *puppet) act(
	ctx context.Context, event string, pod *api.PodSandbox, container *api.Container, details fields,
) (*api.CreateContainerResponse, error) {
	current := ctx.Value("call").(*call)
	details["method"] = current.method
	if pod != nil {
		details["pod"], details["networkOpens"] = asJSON(pod), networkOpens(pod)
	}
	if container != nil {
		details["container"] = asJSON(container)
	}
	p.record(event, details)

	script := p.Script
	key := "puppet/" + os.Getenv(api.PluginNameEnvVar)
	if text := cmp.Or(container.GetAnnotations()[key], pod.GetAnnotations()[key]); text != "" {
		script = nil
		must(json.Unmarshal([]byte(strings.ReplaceAll(text, "$SELF", container.GetId())), &script))
	}
	s := script[event]
	time.Sleep(time.Duration(s.SleepMs) * time.Millisecond)
	if s.Until != "" {
		go p.pushUntil(s)
	} else if s.Push != nil {
		p.record("Pushed", p.push(s.Push))
	}
	reply := &api.CreateContainerResponse{}
	if s.Fail != "" {
		return reply, errors.New(s.Fail)
	}
	if s.Reply != nil {
		must(protojson.Unmarshal(s.Reply, reply))
	}
	current.evict = reply.Evict
	return reply, nil
}

func (p *puppet) notice(ctx context.Context, event string, pod *api.PodSandbox, c *api.Container) error {
	_, err := p.act(ctx, event, pod, c, fields{})
	return err
}

func main() {
	p := &puppet{}
	var err error
	p.stub, err = stub.New(p,
		stub.WithOnClose(func() { os.Exit(0) }),
		stub.WithTTRPCOptions(nil, []ttrpc.ServerOpt{ttrpc.WithUnaryServerInterceptor(intercept)}))
	must(err)
	must(p.stub.Run(context.Background()))
}
