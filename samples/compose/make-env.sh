#!/bin/sh
# Writes new passwords and keys to .env beside this script, where Compose reads them.
set -eu
cd "$(dirname "$0")"
umask 077

if [ -e .env ]; then
    echo "error: .env exists. Keep it: the databases do not open with other secrets" >&2
    exit 1
fi

key() {
    head -c "$1" /dev/urandom | base64
}

# It goes into a URL.
password() {
    key 24 | tr '+/' '-_'
}

cat >.env <<END
POSTGRES_PASSWORD=$(password)
STORE_PASSWORD=$(password)
SECRET_KEY=$(key 32)
TINODE_PASSWORD=$(password)
TINODE_TOKEN_KEY=$(key 32)
TINODE_UID_KEY=$(key 16)
END
echo "Wrote $PWD/.env. Back it up with the databases."
