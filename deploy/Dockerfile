# The context is a folder with the static droverd and droverctl, as in bin/ of a release
# tarball, and a copy of /etc/ssl/certs/ca-certificates.crt. deploy/image makes one.
FROM scratch
COPY droverd droverctl /usr/bin/
# For a hook or an etcd that is reached over https.
COPY ca-certificates.crt /etc/ssl/certs/
# Servers and agents, then their monitor ports.
EXPOSE 7400 7401 7410 7411
CMD ["droverd", "--help"]
