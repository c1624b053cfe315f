// The events that NRI v0.9.0 lacks.
package main

import (
	"context"

	"github.com/containerd/nri/pkg/api"
)

func (p *puppet) UpdatePodSandbox(ctx context.Context, pod *api.PodSandbox, overhead, resources *api.LinuxResources) error {
	_, err := p.act(ctx, "UpdatePodSandbox", pod, nil, fields{"overhead": asJSON(overhead), "resources": asJSON(resources)})
	return err
}

func (p *puppet) PostUpdatePodSandbox(ctx context.Context, pod *api.PodSandbox) error {
	return p.notice(ctx, "PostUpdatePodSandbox", pod, nil)
}

func (p *puppet) ValidateContainerAdjustment(ctx context.Context, request *api.ValidateContainerAdjustmentRequest) error {
	_, err := p.act(ctx, "ValidateContainerAdjustment", request.Pod, request.Container, fields{"request": asJSON(request)})
	return err
}
