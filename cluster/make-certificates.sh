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
# With settings of its own and in two steps, as OpenSSL 1 and LibreSSL need.
cat >openssl.cnf <<END
[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical,CA:TRUE
keyUsage = critical,keyCertSign
subjectKeyIdentifier = hash
[member]
basicConstraints = critical,CA:FALSE
subjectKeyIdentifier = hash
authorityKeyIdentifier = keyid
END
openssl req -config openssl.cnf -x509 -extensions authority -newkey rsa:3072 -nodes -sha256 \
    -days 365 -subj /CN=steinsim-ca -keyout ca-key.pem -out ca.pem
openssl req -config openssl.cnf -new -newkey rsa:3072 -nodes -sha256 \
    -subj /CN=steinsim -keyout key.pem -out request.pem
openssl x509 -req -in request.pem -extfile openssl.cnf -extensions member -sha256 \
    -days 365 -CA ca.pem -CAkey ca-key.pem -set_serial 1 -out cert.pem
rm ca-key.pem request.pem openssl.cnf  # nothing else is ever to be signed
