//go:build pins

// Package interop keeps `go mod tidy` from dropping the libraries that test programs build on.
package interop

import (
	_ "github.com/containerd/containerd/v2/client"
	_ "github.com/containerd/containerd/v2/core/content/proxy"
	_ "github.com/containerd/containerd/v2/core/content/testsuite"
	_ "github.com/containerd/containerd/v2/core/snapshots/proxy"
	_ "github.com/containerd/containerd/v2/core/snapshots/testsuite"
	_ "github.com/containerd/continuity"
	_ "github.com/containerd/nri/pkg/adaptation"
	_ "github.com/containerd/nri/pkg/runtime-tools/generate"
	_ "github.com/containerd/nri/pkg/stub"
	_ "github.com/containerd/nri/skel"
	_ "github.com/opencontainers/runtime-tools/generate"
	_ "k8s.io/api/resource/v1"
	_ "k8s.io/cri-api/pkg/apis/runtime/v1"
	_ "k8s.io/dynamic-resource-allocation/cel"
	_ "k8s.io/dynamic-resource-allocation/devicemetadata"
	_ "k8s.io/dynamic-resource-allocation/kubeletplugin"
	_ "k8s.io/dynamic-resource-allocation/structured"
	_ "k8s.io/kubelet/pkg/apis/deviceplugin/v1beta1"
	_ "k8s.io/kubelet/pkg/apis/podresources/v1"
	_ "sigs.k8s.io/cri-tools/cmd/critest"
	_ "tags.cncf.io/container-device-interface/pkg/cdi"
)
