#!/bin/sh
# Usage: samba.sh ADDRESS PASSWORD LDIF CERTIFICATE KEY
# Runs a new domain controller until standard input ends, then removes every trace of it.
set -eu
PATH=$PATH:/usr/sbin
folder=$(mktemp -d)
server=

finish() {
    if [ -n "$server" ]; then
        kill "$server" || true
        wait "$server" || true
    fi
    rm -rf "$folder"
}
trap finish EXIT
trap 'exit 1' HUP INT TERM

# Samba wants to own its key.
install -m 600 "$4" "$folder/server.pem"
install -m 600 "$5" "$folder/server.key"
: >"$folder/empty.conf"

samba-tool domain provision --quiet --configfile="$folder/empty.conf" --targetdir="$folder" \
    --server-role=dc --dns-backend=NONE --realm=CORP.EXAMPLE.ORG --domain=WORKS \
    --host-name=dc1 --host-ip="$1" --adminpass="$2" \
    --option="interfaces=$1/8" --option='bind interfaces only=yes' --option='server services=ldap' \
    --option="tls certfile=$folder/server.pem" --option="tls keyfile=$folder/server.key" \
    --option="tls cafile=$folder/server.pem" \
    --option="pid directory=$folder" --option="ncalrpc dir=$folder/ncalrpc" --option="log file=$folder/log"

# Not over LDAP, where an entry cannot be given its objectGUID or the age of its password.
/usr/bin/python3 - "$folder/etc/smb.conf" "$3" <<'PYTHON'
import pathlib, sys
from samba import auth, param, samdb
settings = param.LoadParm()
settings.load(sys.argv[1])
database = samdb.SamDB(lp=settings, session_info=auth.system_session())
database.add_ldif(pathlib.Path(sys.argv[2]).read_text(), ["relax:0"])
bypass_password_rules = "local_oid:1.3.6.1.4.1.7165.4.3.12:0"
for name in ["stale", "aged"]:
    database.modify_ldif(f"""dn: CN={name},OU=Staff,DC=corp,DC=example,DC=org
changetype: modify
replace: pwdLastSet
pwdLastSet: 132000000000000000
""", [bypass_password_rules])
PYTHON

samba --foreground --debug-stdout --model=single --configfile="$folder/etc/smb.conf" </dev/null &
server=$!
cat >/dev/null
