package main

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	core "k8s.io/api/core/v1"
	api "k8s.io/api/resource/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/dynamic-resource-allocation/cel"
	"k8s.io/dynamic-resource-allocation/structured"
)

var allFeatures = structured.Features{
	AdminAccess: true, CompatibilityGroups: true, ConsumableCapacity: true, DerivedAttributes: true,
	DeviceBindingAndStatus: true, DeviceTaints: true, FractionalCapacityRange: true, ListTypeAttributes: true,
	OptionalNodeOperations: true, PartitionableDevices: true, PrioritizedList: true,
}

var selectors = cel.NewCache(10000, cel.Features{EnableConsumableCapacity: true, EnableListTypeAttributes: true})

type problem struct {
	Node       meta.ObjectMeta
	Classes    classes
	Slices     []*api.ResourceSlice
	TaintRules []*api.DeviceTaintRule
	Allocated  []*api.ResourceClaim
	Claims     []*api.ResourceClaim
}

type answer struct {
	Verdict string                 `json:"verdict"`
	Results []api.AllocationResult `json:"results,omitempty"`
	Error   string                 `json:"error,omitempty"`
}

type classes []*api.DeviceClass

func (all classes) List() ([]*api.DeviceClass, error) { return all, nil }

func (all classes) Get(name string) (*api.DeviceClass, error) {
	for _, class := range all {
		if class.Name == name {
			return class, nil
		}
	}
	return nil, fmt.Errorf("no class %s", name)
}

// In a cluster the scheduler copies rules into the slices before the allocator sees them.
func (p *problem) applyTaintRules() {
	admits := func(wanted *string, name string) bool { return wanted == nil || *wanted == name }
	for _, rule := range p.TaintRules {
		by := rule.Spec.DeviceSelector
		for _, slice := range p.Slices {
			if by == nil || !admits(by.Driver, slice.Spec.Driver) || !admits(by.Pool, slice.Spec.Pool.Name) {
				continue
			}
			for i := range slice.Spec.Devices {
				if device := &slice.Spec.Devices[i]; admits(by.Device, device.Name) {
					device.Taints = append(device.Taints, rule.Spec.Taint)
				}
			}
		}
	}
}

func record(state structured.AllocatedState, allocation *api.AllocationResult) {
	for _, given := range allocation.Devices.Results {
		id := structured.MakeDeviceID(given.Driver, given.Pool, given.Device)
		switch {
		case given.AdminAccess != nil && *given.AdminAccess:
		case given.ShareID == nil:
			state.AllocatedDevices.Insert(id)
		default:
			state.AllocatedSharedDeviceIDs.Insert(structured.MakeSharedDeviceID(id, given.ShareID))
			if given.ConsumedCapacity != nil {
				state.AggregatedCapacity.Insert(structured.NewDeviceConsumedCapacity(id, given.ConsumedCapacity))
			}
		}
	}
}

func readProblem(in *json.Decoder) (*problem, structured.AllocatedState, error) {
	state := structured.AllocatedState{
		AllocatedDevices:         sets.New[structured.DeviceID](),
		AllocatedSharedDeviceIDs: sets.New[structured.SharedDeviceID](),
		AggregatedCapacity:       structured.NewConsumedCapacityCollection(),
	}
	var p problem
	if err := in.Decode(&p); err != nil {
		return nil, state, err
	}
	p.applyTaintRules()
	for _, claim := range p.Allocated {
		record(state, claim.Status.Allocation)
	}
	return &p, state, nil
}

func (p *problem) allocate(state structured.AllocatedState, claims ...*api.ResourceClaim) ([]api.AllocationResult, error) {
	ctx := context.Background()
	allocator, err := structured.NewAllocator(ctx, allFeatures, state, p.Classes, p.Slices, selectors)
	if err != nil {
		return nil, err
	}
	return allocator.Allocate(ctx, &core.Node{ObjectMeta: p.Node}, claims)
}

func judge(in *json.Decoder, out *json.Encoder) error {
	for in.More() {
		p, state, err := readProblem(in)
		if err != nil {
			return err
		}
		results, err := p.allocate(state, p.Claims...)
		found := answer{Verdict: "fit", Results: results}
		if err != nil {
			found = answer{Verdict: "error", Error: err.Error()}
		} else if results == nil {
			found.Verdict = "unfit"
		}
		if err := out.Encode(found); err != nil {
			return err
		}
	}
	return nil
}

func bench(in *json.Decoder, out *json.Encoder) error {
	for in.More() {
		if err := timeOne(in, out); err != nil {
			return err
		}
	}
	return nil
}

func timeOne(in *json.Decoder, out *json.Encoder) error {
	p, state, err := readProblem(in)
	if err != nil {
		return err
	}
	start := time.Now()
	for _, claim := range p.Claims {
		results, err := p.allocate(state, claim)
		if err != nil {
			return err
		}
		if results == nil {
			return fmt.Errorf("claim %s does not fit", claim.Name)
		}
		record(state, &results[0])
	}
	return out.Encode(map[string]any{"claims": len(p.Claims), "milliseconds": time.Since(start).Seconds() * 1000})
}
