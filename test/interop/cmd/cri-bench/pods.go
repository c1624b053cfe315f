package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	cri "k8s.io/cri-api/pkg/apis/runtime/v1"
)

const cgroupRoot = "/sys/fs/cgroup"

// What kubelet sends for a container that is not privileged.
var (
	maskedPaths = strings.Fields(`/proc/asound /proc/acpi /proc/interrupts /proc/kcore /proc/keys
		/proc/latency_stats /proc/timer_list /proc/timer_stats /proc/sched_debug /proc/scsi /sys/firmware`)
	readonlyPaths = strings.Fields("/proc/bus /proc/fs /proc/irq /proc/sys /proc/sysrq-trigger")
)

func uniqueName() string {
	return strings.ToLower(rand.Text())
}

// The cgroup's folder in each hierarchy. kubelet, not the runtime, makes and removes a pod's cgroup.
func cgroupFolders(cgroup string) (folders []string) {
	marks, _ := filepath.Glob(cgroupRoot + "/*/cgroup.procs")
	if _, err := os.Stat(cgroupRoot + "/cgroup.procs"); err == nil {
		marks = []string{cgroupRoot + "/cgroup.procs"}
	}
	for _, mark := range marks {
		folders = append(folders, filepath.Dir(mark)+cgroup)
	}
	return folders
}

func podConfig(r request) *cri.PodSandboxConfig {
	uid := uniqueName()
	namespaces := &cri.NamespaceOption{Pid: cri.NamespaceMode_CONTAINER}
	hostname := "pod-" + uid
	if r.HostNetwork {
		namespaces.Network, hostname = cri.NamespaceMode_NODE, ""
	}
	return &cri.PodSandboxConfig{
		Metadata:     &cri.PodSandboxMetadata{Name: "pod-" + uid, Namespace: "default", Uid: uid},
		Hostname:     hostname,
		LogDirectory: filepath.Join(os.TempDir(), "pod-logs", uid),
		DnsConfig:    &cri.DNSConfig{Servers: []string{"127.0.0.1"}, Searches: []string{"cluster.local"}},
		Labels:       map[string]string{"io.kubernetes.pod.uid": uid, "io.kubernetes.pod.namespace": "default"},
		Annotations:  r.Annotations,
		Linux: &cri.LinuxPodSandboxConfig{
			CgroupParent: "/kubepods/pod" + uid,
			SecurityContext: &cri.LinuxSandboxSecurityContext{
				NamespaceOptions: namespaces,
				Seccomp:          &cri.SecurityProfile{ProfileType: cri.SecurityProfile_RuntimeDefault},
			},
		},
	}
}

func containerConfig(r request, pod *cri.PodSandboxConfig) *cri.ContainerConfig {
	name := uniqueName()
	config := &cri.ContainerConfig{
		Metadata: &cri.ContainerMetadata{Name: name},
		Image:    &cri.ImageSpec{Image: r.Image},
		Command:  []string{"sleep", "86400"},
		LogPath:  name + ".log",
		Labels:   pod.Labels,
		Linux: &cri.LinuxContainerConfig{
			Resources: &cri.LinuxContainerResources{CpuShares: 2, CpuPeriod: 100_000, OomScoreAdj: 1000},
			SecurityContext: &cri.LinuxContainerSecurityContext{
				NamespaceOptions: pod.Linux.SecurityContext.NamespaceOptions,
				Seccomp:          &cri.SecurityProfile{ProfileType: cri.SecurityProfile_Unconfined},
				MaskedPaths:      maskedPaths,
				ReadonlyPaths:    readonlyPaths,
			},
		},
	}
	for _, device := range r.CDIDevices {
		config.CDIDevices = append(config.CDIDevices, &cri.CDIDevice{Name: device})
	}
	return config
}

func (c *client) configOf(id string) (*cri.PodSandboxConfig, error) {
	if config, found := c.pods.Load(id); found {
		return config.(*cri.PodSandboxConfig), nil
	}
	return nil, fmt.Errorf("no pod %q", id)
}

func (c *client) runPod(ctx context.Context, r request, a *answer) error {
	config := podConfig(r)
	// On cgroup v1 a new cpuset is otherwise empty.
	_ = os.WriteFile(cgroupRoot+"/cpuset/cgroup.clone_children", []byte("1"), 0)
	for _, folder := range append(cgroupFolders(config.Linux.CgroupParent), config.LogDirectory) {
		if err := os.MkdirAll(folder, 0o755); err != nil {
			return err
		}
	}
	defer a.time("run", time.Now())
	response, err := c.RunPodSandbox(ctx, &cri.RunPodSandboxRequest{Config: config})
	a.Pod = response.GetPodSandboxId()
	c.pods.Store(a.Pod, config)
	return err
}

func (c *client) runContainer(ctx context.Context, r request, a *answer) error {
	pod, err := c.configOf(r.Pod)
	if err != nil {
		return err
	}
	creation := &cri.CreateContainerRequest{PodSandboxId: r.Pod, Config: containerConfig(r, pod), SandboxConfig: pod}
	start := time.Now()
	created, err := c.CreateContainer(ctx, creation)
	if err != nil {
		return err
	}
	a.time("create", start)
	defer a.time("start", time.Now())
	_, err = c.StartContainer(ctx, &cri.StartContainerRequest{ContainerId: created.ContainerId})
	return err
}

func (c *client) removePod(ctx context.Context, r request, a *answer) error {
	pod, err := c.configOf(r.Pod)
	if err != nil {
		return err
	}
	start := time.Now()
	if _, err := c.StopPodSandbox(ctx, &cri.StopPodSandboxRequest{PodSandboxId: r.Pod}); err != nil {
		return err
	}
	a.time("stop", start)
	start = time.Now()
	_, err = c.RemovePodSandbox(ctx, &cri.RemovePodSandboxRequest{PodSandboxId: r.Pod})
	a.time("remove", start)
	c.pods.Delete(r.Pod)
	for _, folder := range cgroupFolders(pod.Linux.CgroupParent) {
		_ = os.Remove(folder)
	}
	return err
}
