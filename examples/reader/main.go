// Reader serves files over HTTP while Drover moves them between disks. It
// learns where each one is from the directory in etcd.
//
//	droverctl directory sync --etcd localhost:2379 --disk d1=/mnt/d1 --disk d2=/mnt/d2
//	go run ./examples/reader -etcd localhost:2379 d1=/mnt/d1 d2=/mnt/d2
//	curl localhost:8080/photos/cat.jpg
package main

import (
	"context"
	"errors"
	"flag"
	"io/fs"
	"log"
	"net/http"
	"strings"
	"time"
)

func main() {
	endpoints := flag.String("etcd", "localhost:2379", "etcd's endpoints")
	prefix := flag.String("prefix", "/drover/", "Drover's --etcd-prefix")
	listen := flag.String("listen", "localhost:8080", "address to serve on")
	flag.Parse()
	disks := map[string]string{}
	for _, pair := range flag.Args() {
		name, path, ok := strings.Cut(pair, "=")
		if !ok {
			log.Fatalf("%q: want DISK=PATH", pair)
		}
		disks[name] = path
	}
	r, err := newReader(strings.Split(*endpoints, ","), *prefix, disks)
	if err != nil {
		log.Fatal(err)
	}
	go r.follow(context.Background())
	server := http.Server{Addr: *listen, Handler: r, ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.ListenAndServe())
}

func (r *reader) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	ctx, cancel := context.WithTimeout(request.Context(), time.Minute)
	defer cancel()
	item := strings.TrimPrefix(request.URL.Path, "/")
	file, err := r.open(ctx, item)
	if errors.Is(err, fs.ErrNotExist) {
		http.NotFound(w, request)
		return
	} else if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	// An open file stays readable, even if Drover deletes this copy now.
	defer func() { _ = file.Close() }()
	http.ServeContent(w, request, item, time.Time{}, file)
}
