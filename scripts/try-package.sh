# The life of the Debian package $1, and the tarball $2. scripts/test-install runs this as root, in a mount namespace.
# Whatever it writes to /etc, /usr and /var ends with it. Without /run there is no systemd, so no service starts.
set -euo pipefail
source scripts/setup.sh
package=$1 tarball=$2 scratch=$3 released=$4
unset "${!CTXSTORE_@}"
PATH=/usr/sbin:/usr/bin:/sbin:/bin

dpkg --status ctxstore &>/dev/null && fail "ctxstore is installed here; try the package on another machine."
mount -t tmpfs tmpfs "$scratch"
for folder in /etc /usr /var /lib; do
    [[ -L $folder ]] && continue
    mkdir "$scratch$folder" "$scratch$folder.work"
    mount -t overlay overlay -o "lowerdir=$folder,upperdir=$scratch$folder,workdir=$scratch$folder.work" "$folder"
done
mount -t tmpfs tmpfs /run
# Small images tell dpkg to leave manuals out.
rm -rf /etc/dpkg/dpkg.cfg.d /etc/ctxstore /var/lib/ctxstore /var/backups/ctxstore

config=/etc/ctxstore/ctxstore.toml
as_service=(setpriv --reuid ctxstore --regid ctxstore --clear-groups)
server=
trap '[[ -z $server ]] || kill "$server"' EXIT

# The arguments are a command that serves.
start() {
    : >"$scratch/log"
    "${as_service[@]}" "$@" --http 127.0.0.1:0 &>"$scratch/log" &
    server=$!
    until CTXSTORE_URL=$(grep -om1 'http://127.0.0.1:[0-9]*' "$scratch/log"); do
        kill -0 "$server" || fail "the store ended: $(cat "$scratch/log")"
        sleep 0.1
    done
    export CTXSTORE_URL
}

start_as_the_unit_does() { start $(sed -n 's/^ExecStart=//p' /lib/systemd/system/ctxstore.service); }

stop() {
    kill "$server" && wait "$server"
    server=
}

# $1 is the executable, and $2 the reading.
publish() {
    CTXSTORE_TOKEN=$("${as_service[@]}" "$1" token create alice@localhost --config $config)
    export CTXSTORE_TOKEN
    "$1" publish flat/temp "$2"
}

expect() { [[ $2 == "$3" ]] || fail "$1 is '$2', and should be '$3'"; }

say "Installing"
dpkg --install "$package"
expect "the configuration's folder" "$(stat -c %G:%a /etc/ctxstore)" ctxstore:750
[[ -L /etc/systemd/system/multi-user.target.wants/ctxstore.service ]] || fail "the service is not enabled"
zgrep -q -- 'salvage' /usr/share/man/man1/ctxstore-backup.1.gz || fail "the manual is missing"
bash -c 'source /usr/share/bash-completion/completions/ctxstore && complete -p ctxstore' >/dev/null
if has systemd-analyze; then systemd-analyze verify --man=no ctxstore.service; fi

say "Publishing, reading and backing up"
sed -i 's/^#folder/folder/' $config
start_as_the_unit_does
publish ctxstore 21.5
expect "the reading" "$(ctxstore get flat/temp)" 21.5
curl -fsS -o /dev/null "$CTXSTORE_URL/$(curl -fsS "$CTXSTORE_URL/" | grep -om1 'assets/[^"]*\.js')"
until matches '/var/backups/ctxstore/*.backup'; do
    ! grep ERROR "$scratch/log" || fail "the scheduled backup failed"
    sleep 0.1
done
"${as_service[@]}" ctxstore doctor --config $config --http "${CTXSTORE_URL#http://}"
stop

say "Restoring as root"
rm /var/lib/ctxstore/*
ctxstore restore /var/backups/ctxstore/*.backup --config $config
start_as_the_unit_does
stop

say "Upgrading over a store of the last release"
rm /var/lib/ctxstore/*
gunzip <tests/formats/format-1.backup.gz >/var/lib/ctxstore/store.db
chown ctxstore: /var/lib/ctxstore/store.db
old_token=$(grep -om1 '"alice": "[^"]*' tests/formats/format-1.json | cut -d'"' -f4)
if [[ -n $released ]]; then
    install "$released" "$scratch/released"
    # It knows no [backup].
    echo 'database = "sqlite:///var/lib/ctxstore/store.db"' >"$scratch/released.toml"
    start "$scratch/released" serve --config "$scratch/released.toml"
    config=$scratch/released.toml publish "$scratch/released" 19
    stop
fi
install /dev/null /usr/local/bin/ctxstore
[[ $(dpkg --install "$package" 2>&1) == *"Warning: /usr/local/bin/ctxstore"* ]] || fail "an older executable goes unnoticed"
rm /usr/local/bin/ctxstore
grep -q '^folder' $config || fail "the upgrade replaced the configuration"
start_as_the_unit_does
expect "an old item" "$(CTXSTORE_TOKEN=$old_token ctxstore get home/bell | od -An -tx1)" " e9 74 e9"
[[ -z $released ]] || expect "the release's reading" "$(ctxstore get flat/temp)" 19
publish ctxstore 22
stop

say "Removing"
dpkg --purge ctxstore
[[ ! -e /usr/bin/ctxstore && ! -e /etc/ctxstore ]] || fail "files of the package are left"
[[ ! -L /etc/systemd/system/multi-user.target.wants/ctxstore.service ]] || fail "the service is still enabled"
matches '/var/backups/ctxstore/*.backup' || fail "the backups are gone"

say "Serving the data that is left, from the tarball"
tar -C /usr/local --strip-components=1 --no-overwrite-dir -xzf "$tarball"
start /usr/local/bin/ctxstore serve --database sqlite:///var/lib/ctxstore/store.db
expect "the reading" "$(/usr/local/bin/ctxstore get flat/temp)" 22
stop
say "The package and the tarball work"
