# The context is a folder with the static droverd and droverctl: bin/ of a
# release tarball, or what deploy/image builds.
FROM scratch
COPY droverd droverctl /usr/bin/
# Servers and agents, then their monitor ports.
EXPOSE 7400 7401 7410 7411
CMD ["droverd", "--help"]
