// Package page is the read-only status page of the monitor port.
package page

import (
	"bytes"
	"compress/gzip"
	"context"
	"embed"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/drover/drover/api/droverv1"
)

//go:embed static
var static embed.FS

// The page loads only its own files, and its script cannot turn text into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

const (
	// freshTime is how long one status serves all who ask, so that viewers add no load.
	freshTime = 500 * time.Millisecond
	loadTime  = 3 * time.Second
	writeTime = 30 * time.Second
)

// Handler serves the page, which polls for what load returns, and searches what problems returns for a migration.
func Handler(load func(context.Context) *Status, problems func(migration uint64) []*droverv1.Problem) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", staticFile("status.html"))
	for _, name := range strings.Fields("status.css icon.svg status.js dom.js migrations.js picture.js problems.js text.js") {
		mux.Handle("GET /"+name, staticFile(name))
	}
	mux.Handle("GET /status.json", &feed{load: load})
	mux.Handle("GET /problems.json", &problemSearch{load: problems})

	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Referrer-Policy", "no-referrer")
		w.Header().Set("Cache-Control", "no-store")
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTime)) // not every connection has deadlines
		mux.ServeHTTP(w, r)
	})
}

func staticFile(name string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, static, "static/"+name) }
}

type feed struct {
	load func(context.Context) *Status

	mu            sync.Mutex
	loaded        time.Time
	plain, zipped []byte
}

func (f *feed) current() (plain, zipped []byte, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.loaded) < freshTime {
		return f.plain, f.zipped, nil
	}
	// Others share the result, so it does not end with the request that asked first.
	ctx, cancel := context.WithTimeout(context.Background(), loadTime)
	defer cancel()
	if plain, err = json.Marshal(f.load(ctx)); err != nil {
		return nil, nil, err
	}
	var out bytes.Buffer
	zipper, _ := gzip.NewWriterLevel(&out, gzip.BestSpeed) // the level is valid
	_, err = zipper.Write(plain)
	if err = errors.Join(err, zipper.Close()); err == nil {
		f.loaded, f.plain, f.zipped = time.Now(), plain, out.Bytes()
	}
	return f.plain, f.zipped, err
}

func (f *feed) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, zipped, err := f.current()
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	if strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
		w.Header().Set("Content-Encoding", "gzip")
		body = zipped
	}
	_, _ = w.Write(body) // the client has gone
}
