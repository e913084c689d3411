// Package etcd keeps a circle in an etcd cluster, which several coordinators
// can share.
package etcd

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/porch-backup/porch/coordinator"
)

// Store is a coordinator.Store.
type Store struct {
	client *clientv3.Client
	prefix string
}

const (
	// requestTimeout is for one request. It outlasts the election of a leader.
	requestTimeout = 10 * time.Second
	// pageSize keeps an answer to some hundreds of kilobytes.
	pageSize = 2000
)

// Open returns the store. It does not wait for the cluster to answer.
func Open(s Settings) (*Store, error) {
	endpoints, config, err := s.resolve()
	if err != nil {
		return nil, err
	}
	client, err := clientv3.New(clientv3.Config{
		Endpoints: endpoints, TLS: config, Logger: zap.NewNop(), DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: 3 * time.Second,
	})
	if err != nil {
		return nil, fmt.Errorf("connecting to etcd: %w", err)
	}
	return &Store{client, strings.TrimSuffix(s.Prefix, "/") + "/"}, nil
}

// Close ends the connections.
func (s *Store) Close() error { return s.client.Close() }

func (s *Store) explain(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("etcd does not answer at %s; it is down, has no quorum, or refuses these certificates", strings.Join(s.client.Endpoints(), ", "))
	}
	if errors.Is(err, rpctypes.ErrNoSpace) {
		return fmt.Errorf("etcd's quota is spent; compact and defragment it, or raise --quota-backend-bytes, and then run `etcdctl alarm disarm` (%w)", err)
	}
	return fmt.Errorf("etcd: %w", err)
}

// CheckWritable returns the error that a write would meet, and changes nothing. etcd
// checks its quota and the client's rights on both branches of a transaction,
// before it knows which it will take. This one never takes the branch that writes.
func (s *Store) CheckWritable(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), requestTimeout)
	defer cancel()
	key := s.prefix + "probe"
	never := clientv3.Compare(clientv3.Version(key), "<", 0)
	if _, err := s.client.Txn(ctx).If(never).Then(clientv3.OpPut(key, "")).Commit(); err != nil {
		return s.explain(err)
	}
	return nil
}

// Load reads every page at the revision of the first.
func (s *Store) Load(ctx context.Context, visit func(string, []byte) error) (coordinator.Revision, error) {
	var revision int64
	for from := s.prefix; ; {
		quick, cancel := context.WithTimeout(ctx, requestTimeout)
		page, err := s.client.Get(quick, from, clientv3.WithRange(clientv3.GetPrefixRangeEnd(s.prefix)), clientv3.WithLimit(pageSize), clientv3.WithRev(revision))
		cancel()
		if err != nil {
			return 0, s.explain(err)
		}
		if revision == 0 {
			revision = page.Header.Revision
		}
		for _, kv := range page.Kvs {
			if err := visit(string(kv.Key[len(s.prefix):]), kv.Value); err != nil {
				return 0, err
			}
			from = string(kv.Key) + "\x00"
		}
		if !page.More {
			return coordinator.Revision(revision), nil
		}
	}
}

// Commit is one transaction.
func (s *Store) Commit(ctx context.Context, seen coordinator.Revision, writes []coordinator.Write) (coordinator.Revision, error) {
	var (
		unchanged []clientv3.Cmp
		changes   []clientv3.Op
	)
	for _, w := range writes {
		key := s.prefix + w.Key
		unchanged = append(unchanged, clientv3.Compare(clientv3.ModRevision(key), "<", int64(seen)+1))
		switch {
		case w.Guard:
		case w.Value == nil:
			changes = append(changes, clientv3.OpDelete(key))
		default:
			changes = append(changes, clientv3.OpPut(key, string(w.Value)))
		}
	}
	// A member answers a transaction without operations from its own copy, which may lag.
	if len(changes) == 0 {
		changes = append(changes, clientv3.OpGet(s.prefix, clientv3.WithCountOnly()))
	}
	ctx, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), requestTimeout)
	defer cancel()
	answer, err := s.client.Txn(ctx).If(unchanged...).Then(changes...).Commit()
	switch {
	case err != nil:
		return seen, s.explain(err)
	case answer.Header.Revision < int64(seen):
		return seen, coordinator.ErrRewound
	case !answer.Succeeded:
		return seen, coordinator.ErrConflict
	}
	for _, r := range answer.Responses {
		if r.GetResponsePut() != nil || r.GetResponseDeleteRange().GetDeleted() > 0 {
			return coordinator.Revision(answer.Header.Revision), nil
		}
	}
	return seen, nil
}

// Watch leaves a member that is cut off from its leader, which would fall silent.
func (s *Store) Watch(ctx context.Context, after coordinator.Revision, visit func(coordinator.Revision, []coordinator.Write) error) error {
	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	for answer := range s.client.Watch(ctx, s.prefix, clientv3.WithPrefix(), clientv3.WithRev(int64(after)+1)) {
		if err := answer.Err(); errors.Is(err, rpctypes.ErrCompacted) {
			return coordinator.ErrBehind
		} else if err != nil {
			return s.explain(err)
		}
		// An answer never ends within a revision.
		var writes []coordinator.Write
		for i, event := range answer.Events {
			w := coordinator.Write{Key: string(event.Kv.Key[len(s.prefix):])}
			if event.Type == clientv3.EventTypePut {
				w.Value = event.Kv.Value
			}
			writes = append(writes, w)
			endsRevision := i+1 == len(answer.Events) || answer.Events[i+1].Kv.ModRevision != event.Kv.ModRevision
			if endsRevision {
				if err := visit(coordinator.Revision(event.Kv.ModRevision), writes); err != nil {
					return err
				}
				writes = nil
			}
		}
	}
	return errors.Join(errors.New("etcd ended the watch"), ctx.Err())
}
