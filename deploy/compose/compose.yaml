# A trial cluster on one host: three servers, three agents with two disks each, and etcd.
# Run it with ./cluster, which builds the images, makes the certificates and sets the variables.

x-process: &process
  image: ${COMPOSE_PROJECT_NAME:?run ./cluster}
  pull_policy: never
  user: ${TRIAL_USER:?run ./cluster}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Only the containers' own names are to be resolved.
  dns: 127.0.0.1
  restart: on-failure

x-settings: &settings
  DROVER_CERTS: /certs
  DROVER_ETCD: etcd:2379

x-server: &server
  <<: *process
  environment:
    <<: *settings
    DROVER_PEERS: s1=s1:7400,s2=s2:7400,s3=s3:7400
    DROVER_LISTEN: ":7400"
    DROVER_MONITOR: ":7410"
    DROVER_DATA_DIR: /state

x-agent: &agent
  <<: *process
  # These find the servers in etcd, so they need not remember them.
  tmpfs: ["/state:mode=1777"]
  environment:
    <<: *settings
    DROVER_DATA_DIR: /state
    DROVER_LISTEN: ":7401"
    DROVER_MONITOR: ":7411"

services:
  etcd:
    <<: *process
    image: ${COMPOSE_PROJECT_NAME}-etcd
    command: --data-dir /state/data --listen-client-urls http://0.0.0.0:2379 --advertise-client-urls http://etcd:2379 --auto-compaction-retention 1h
    volumes: ["${TRIAL_DIR}/state/etcd:/state"]

  s1:
    <<: *server
    command: droverd server --id s1
    volumes: ["${TRIAL_DIR}/certs/server:/certs:ro", "${TRIAL_DIR}/state/s1:/state"]
  s2:
    <<: *server
    command: droverd server --id s2
    volumes: ["${TRIAL_DIR}/certs/server:/certs:ro", "${TRIAL_DIR}/state/s2:/state"]
  s3:
    <<: *server
    command: droverd server --id s3
    volumes: ["${TRIAL_DIR}/certs/server:/certs:ro", "${TRIAL_DIR}/state/s3:/state"]

  a1:
    <<: *agent
    hostname: a1
    command: droverd agent --advertise a1:7401 --disk d1=/d1 --disk d2=/d2
    volumes: ["${TRIAL_DIR}/certs/agent:/certs:ro", "${TRIAL_DIR}/disks/d1:/d1", "${TRIAL_DIR}/disks/d2:/d2"]
  a2:
    <<: *agent
    hostname: a2
    command: droverd agent --advertise a2:7401 --disk d3=/d3 --disk d4=/d4
    volumes: ["${TRIAL_DIR}/certs/agent:/certs:ro", "${TRIAL_DIR}/disks/d3:/d3", "${TRIAL_DIR}/disks/d4:/d4"]
  a3:
    <<: *agent
    hostname: a3
    command: droverd agent --advertise a3:7401 --disk d5=/d5 --disk d6=/d6
    volumes: ["${TRIAL_DIR}/certs/agent:/certs:ro", "${TRIAL_DIR}/disks/d5:/d5", "${TRIAL_DIR}/disks/d6:/d6"]

  ctl:
    <<: *process
    profiles: [tools]
    restart: "no"
    entrypoint: droverctl
    environment: *settings
    volumes: ["${TRIAL_DIR}/certs/operator:/certs:ro"]

networks:
  # etcd has no login here, so no port is published and nothing is routed in or out.
  default:
    internal: true
