// Runs containerd's snapshotter suite against a daemon. With -serve it is instead containerd's own native
// snapshotter, for proxy_plugins.
package suite

import (
	"context"
	"flag"
	"log"
	"net"
	"os"
	"testing"

	api "github.com/containerd/containerd/api/services/snapshots/v1"
	"github.com/containerd/containerd/v2/client"
	"github.com/containerd/containerd/v2/contrib/snapshotservice"
	"github.com/containerd/containerd/v2/core/snapshots"
	"github.com/containerd/containerd/v2/core/snapshots/testsuite"
	"github.com/containerd/containerd/v2/plugins/snapshots/native"
	"google.golang.org/grpc"
)

var (
	address = flag.String("address", "", "the socket to call, or to serve on")
	name    = flag.String("snapshotter", "", "the snapshotter to test")
	folder  = flag.String("serve", "", "serve a snapshotter that keeps its files in this folder")
)

func serve() error {
	snapshotter, err := native.NewSnapshotter(*folder)
	if err != nil {
		return err
	}
	os.Remove(*address)
	listener, err := net.Listen("unix", *address)
	if err != nil {
		return err
	}
	server := grpc.NewServer()
	api.RegisterSnapshotsServer(server, snapshotservice.FromSnapshotter(snapshotter))
	return server.Serve(listener)
}

func TestMain(m *testing.M) {
	flag.Parse()
	if *folder != "" {
		log.Fatal(serve())
	}
	os.Exit(m.Run())
}

func TestSuite(t *testing.T) {
	testsuite.SnapshotterSuite(t, *name, func(context.Context, string) (snapshots.Snapshotter, func() error, error) {
		daemon, err := client.New(*address)
		if err != nil {
			return nil, nil, err
		}
		return daemon.SnapshotService(*name), daemon.Close, nil
	})
}
