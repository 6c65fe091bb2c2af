#!/usr/bin/env bash
# Runs a command beside a one-node Slurm on loopback. Its network, mounts and processes are private
# namespaces, so a real Slurm is never touched and nothing outlives the command.
set -euo pipefail
export PATH="$PATH:/usr/sbin"

if [ $$ != 1 ]; then
  for program in slurmctld slurmd sbatch munged ip unshare; do
    if ! command -v $program >/dev/null || [ "$(id -u)" != 0 ]; then
      echo "Run as root, after: apt-get install --no-install-recommends slurmctld slurmd slurm-client munge iproute2" >&2
      exit 1
    fi
  done
  exec unshare --net --mount --pid --fork --kill-child --mount-proc bash "$0" "$@"
fi

ip link set lo up
ip address add 127.0.0.2/8 dev lo # with one address, Slurm cannot resolve even 127.0.0.1

# The job-step plugin drops SLURM_CONF, so the config has to be in the default place.
scratch=/etc/slurm
mount -t tmpfs -o mode=755 none $scratch
mkdir $scratch/state $scratch/spool
host=$(hostname -s)
cat >$scratch/slurm.conf <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$scratch/munge.sock
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
SlurmctldLogFile=$scratch/slurmctld.log
SlurmdLogFile=$scratch/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=main Nodes=$host Default=YES State=UP
CONF

(umask 077 && head -c 1024 /dev/urandom >$scratch/munge.key)
munged --force --key-file=$scratch/munge.key --socket=$scratch/munge.sock --pid-file=$scratch/munge.pid \
  --log-file=$scratch/munge.log --seed-file=$scratch/munge.seed
slurmctld
slurmd
for _ in $(seq 30); do
  [ "$(sinfo --noheader --format=%t)" = idle ] && break
  sleep 1
done

status=0
"$@" || status=$?
[ $status = 0 ] || tail -n 20 $scratch/slurm*.log >&2
exit $status
