package depot

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"net/url"
	"os"
	"strings"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/porch-backup/porch/internal/settings"
)

// bucket keeps the objects in an S3 bucket.
type bucket struct {
	core         minio.Core
	spool        *spool
	name, prefix string
}

// openBucket takes its keys from the settings or the environment alone. It never
// looks for any on the network, and talks only to the host that was named.
func openBucket(u *url.URL, s Settings) (Storage, error) {
	name, prefix, _ := strings.Cut(strings.Trim(u.Path, "/"), "/")
	if u.User != nil {
		return nil, settings.Usagef("depot may not hold keys, which would be logged; use depot_access_key and depot_secret_key")
	} else if u.Host == "" || name == "" {
		return nil, errBadPlace
	}
	access, secret, token := s.AccessKey, s.SecretKey, ""
	if access == "" && secret == "" {
		access, secret, token = os.Getenv("AWS_ACCESS_KEY_ID"), os.Getenv("AWS_SECRET_ACCESS_KEY"), os.Getenv("AWS_SESSION_TOKEN")
	}
	if access == "" || secret == "" {
		return nil, settings.Usagef("the depot's bucket needs keys; set depot_access_key and depot_secret_key, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	client, err := minio.New(u.Host, &minio.Options{
		Creds: credentials.NewStaticV4(access, secret, token), Secure: u.Scheme == "s3", Region: cmp.Or(s.Region, os.Getenv("AWS_REGION")), MaxRetries: 3,
	})
	if err != nil {
		return nil, settings.Usagef("depot: %v", err)
	}
	if prefix != "" {
		prefix += "/"
	}
	return bucket{minio.Core{Client: client}, newSpool(), name, prefix}, nil
}

func (b bucket) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case minio.ToErrorResponse(err).Code == minio.NoSuchKey:
		return fs.ErrNotExist
	}
	return fmt.Errorf("bucket %s: %w", b.name, err)
}

// Put is one request, which the server drops unless all of it arrives.
func (b bucket) Put(ctx context.Context, name string, content io.Reader, size int64) error {
	content, release, err := b.spool.hold(content, size)
	if err != nil {
		return err
	}
	defer release()
	_, err = b.core.PutObject(ctx, b.name, b.prefix+name, content, size, "", "", minio.PutObjectOptions{DisableContentSha256: true})
	return b.explain(err)
}

func (b bucket) Get(ctx context.Context, name string, offset int64) (io.ReadCloser, error) {
	var options minio.GetObjectOptions
	if offset > 0 {
		_ = options.SetRange(offset, 0) // fails only for a range that is not positive
	}
	body, _, _, err := b.core.GetObject(ctx, b.name, b.prefix+name, options)
	if minio.ToErrorResponse(err).Code == minio.InvalidRange {
		return io.NopCloser(strings.NewReader("")), nil
	}
	return body, b.explain(err)
}

func (b bucket) Size(ctx context.Context, name string) (int64, error) {
	info, err := b.core.StatObject(ctx, b.name, b.prefix+name, minio.StatObjectOptions{})
	if minio.ToErrorResponse(err).Code == minio.NoSuchKey {
		return 0, nil
	}
	return info.Size, b.explain(err)
}

// Delete takes either answer for an object that is not there: Amazon's 204 or Google's 404.
func (b bucket) Delete(ctx context.Context, name string) error {
	err := b.core.RemoveObject(ctx, b.name, b.prefix+name, minio.RemoveObjectOptions{})
	if minio.ToErrorResponse(err).Code == minio.NoSuchKey {
		return nil
	}
	return b.explain(err)
}

func (b bucket) List(ctx context.Context, folder, after string) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		options := minio.ListObjectsOptions{Prefix: b.prefix + folder, Recursive: true}
		if after != "" {
			options.StartAfter = b.prefix + after
		}
		for info := range b.core.ListObjectsIter(ctx, b.name, options) {
			if !yield(Object{strings.TrimPrefix(info.Key, b.prefix), info.Size}, b.explain(info.Err)) || info.Err != nil {
				return
			}
		}
		// The library ends a list in silence when its context does.
		if err := ctx.Err(); err != nil {
			yield(Object{}, err)
		}
	}
}
