// kubelet-peer is the other end of kubelet's sockets, written on k8s.io/kubelet's API.
//
//	kubelet-peer plugin FOLDER RESOURCE FILE        a device plugin; see plugin.go
//	kubelet-peer register SOCKET VERSION ENDPOINT RESOURCE
//	kubelet-peer list|allocatable SOCKET            a PodResources client, which prints JSON
//	kubelet-peer get SOCKET NAMESPACE POD
package main

import (
	"context"
	"fmt"
	"os"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	deviceplugin "k8s.io/kubelet/pkg/apis/deviceplugin/v1beta1"
	podresources "k8s.io/kubelet/pkg/apis/podresources/v1"
)

func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func dial(socket string) *grpc.ClientConn {
	connection, err := grpc.NewClient("unix://"+socket, grpc.WithTransportCredentials(insecure.NewCredentials()))
	check(err)
	return connection
}

func show(message proto.Message, err error) {
	check(err)
	text, err := protojson.Marshal(message)
	check(err)
	fmt.Println(string(text))
}

func main() {
	ctx := context.Background()
	mode, path, rest := os.Args[1], os.Args[2], os.Args[3:]
	if mode == "plugin" {
		(&plugin{file: rest[1]}).run(path, rest[0])
	}
	connection := dial(path)
	lister := podresources.NewPodResourcesListerClient(connection)
	switch mode {
	case "register":
		request := &deviceplugin.RegisterRequest{Version: rest[0], Endpoint: rest[1], ResourceName: rest[2]}
		show(deviceplugin.NewRegistrationClient(connection).Register(ctx, request))
	case "list":
		show(lister.List(ctx, &podresources.ListPodResourcesRequest{}))
	case "allocatable":
		show(lister.GetAllocatableResources(ctx, &podresources.AllocatableResourcesRequest{}))
	case "get":
		show(lister.Get(ctx, &podresources.GetPodResourcesRequest{PodNamespace: rest[0], PodName: rest[1]}))
	default:
		check(fmt.Errorf("unknown mode %q", mode))
	}
}
