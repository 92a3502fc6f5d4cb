# /etc/drover/server.yaml. Each key is a flag of `droverd server`.
id: s1
listen: ":7400"
# The same on every server. It counts only at the first start.
peers:
  - s1=one.example.com:7400
  - s2=two.example.com:7400
  - s3=three.example.com:7400
data-dir: /var/lib/drover
# Holds ca.crt, server.crt and server.key, readable by the user drover.
certs: /etc/drover/certs
# Plain HTTP with no login, which shows names of disks and items. For Prometheus
# on another host, give an address on a network that you trust.
monitor: localhost:7410

# To publish where each item lives. A password makes this file a secret.
#etcd: [https://etcd.example.com:2379]
#etcd-ca: /etc/drover/etcd-ca.crt
#etcd-user: drover
#etcd-password: change me
#delete-grace: 5s

# To tell an application's own index of each move.
#hook: https://index.example.com/moves
#hook-timeout: 1m

# To hear when a migration ends or needs a person.
#notify: https://alerts.example.com/drover
