package directory

import "google.golang.org/grpc"

// Intercept stands between a client that has not yet connected and the network.
func (e *Etcd) Intercept(interceptor grpc.UnaryClientInterceptor) {
	e.config.DialOptions = append(e.config.DialOptions, grpc.WithChainUnaryInterceptor(interceptor))
}
