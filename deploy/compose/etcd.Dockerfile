# For the trial cluster only. deploy/image builds the binary.
FROM scratch
COPY etcd /usr/bin/
ENTRYPOINT ["etcd"]
