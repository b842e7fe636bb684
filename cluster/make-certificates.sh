#!/bin/sh
# Makes a private authority and one certificate for the coordinator, the scheduler and the workers.
# Usage: sh cluster/make-certificates.sh [FOLDER]. Then, with
#   TLS="--tls-ca-file FOLDER/ca.pem --tls-cert FOLDER/cert.pem --tls-key FOLDER/key.pem"
#   dask scheduler $TLS --host HOST --no-dashboard --dashboard-address 127.0.0.1:0
#   dask worker $TLS tls://HOST:8786 --nworkers CORES --nthreads 1 --no-dashboard
set -eu
folder=${1:-$(dirname "$0")/certificates}
umask 077
mkdir "$folder"  # fails rather than replace certificates that are in use
cd "$folder"
openssl req -x509 -newkey rsa:3072 -nodes -days 365 -subj /CN=steinsim-ca \
    -addext keyUsage=critical,keyCertSign -keyout ca-key.pem -out ca.pem
openssl req -x509 -newkey rsa:3072 -nodes -days 365 -subj /CN=steinsim \
    -addext basicConstraints=critical,CA:FALSE -CA ca.pem -CAkey ca-key.pem \
    -keyout key.pem -out cert.pem
rm ca-key.pem  # nothing else is ever to be signed
