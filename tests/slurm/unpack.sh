#!/bin/sh
# Unpack Debian 12's Slurm and MUNGE into a folder, without installing them.
set -eu
mkdir -p "$1/debs"
cd "$1/debs"
apt-get download libhwloc15 liblua5.1-0 libmunge2 munge slurm-wlm-basic-plugins slurm-client slurmctld slurmd
for package in *.deb; do dpkg -x "$package" ..; done
touch ../unpacked
