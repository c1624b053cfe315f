// Runs containerd's exported content suites, through its client, against the socket in SUITE_ADDRESS.
package main

import (
	"context"
	"fmt"
	"os"
	"sync/atomic"
	"testing"

	"github.com/containerd/containerd/v2/client"
	"github.com/containerd/containerd/v2/core/content"
	"github.com/containerd/containerd/v2/core/content/testsuite"
	"github.com/containerd/containerd/v2/pkg/namespaces"
)

var namespaceCount atomic.Int64

// Each case gets namespaces of its own, with a lease in each.
func open(ctx context.Context, _ string) (context.Context, content.Store, func() error, error) {
	daemon, err := client.New(os.Getenv("SUITE_ADDRESS"))
	if err != nil {
		return nil, nil, nil, err
	}
	leased := func(ctx context.Context, _ bool) (context.Context, func(context.Context) error, error) {
		return daemon.WithLease(namespaces.WithNamespace(ctx, fmt.Sprint("suite-", namespaceCount.Add(1))))
	}
	return testsuite.SetContextWrapper(ctx, leased), daemon.ContentStore(), daemon.Close, nil
}

func TestContent(t *testing.T) {
	testsuite.ContentSuite(t, "davit", open)
	testsuite.ContentCrossNSSharedSuite(t, "davit", open)
	testsuite.ContentSharedNSIsolatedSuite(t, "davit", open)
}
