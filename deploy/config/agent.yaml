# /etc/drover/agent.yaml. Each key is a flag of `droverd agent`.
server:
  - one.example.com:7400
  - two.example.com:7400
  - three.example.com:7400
listen: ":7401"
disks: /etc/drover/disks.csv
# Holds ca.crt, agent.crt and agent.key.
certs: /etc/drover/certs
# Plain HTTP with no login. For Prometheus on another host, give an address on a
# network that you trust.
monitor: localhost:7411

# To find the servers in etcd, in place of the list above or as well.
#etcd: [https://etcd.example.com:2379]
#etcd-ca: /etc/drover/etcd-ca.crt
