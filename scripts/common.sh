# shellcheck shell=bash
# Shared by the scripts in this folder.

die() {
    echo "error: $*" >&2
    exit 1
}

# Debian keeps the servers off an ordinary user's PATH.
extend_path() {
    local newest
    newest=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1)
    PATH=${POSTGRES_BIN:+$POSTGRES_BIN:}$PATH:$newest:/usr/sbin
}

# need PROGRAM:PACKAGE…  installs the Debian packages of missing programs, or says what to install.
need() {
    local pair programs=() packages=() as_root=(env)
    for pair; do
        command -v "${pair%:*}" >/dev/null || { programs+=("${pair%:*}") && packages+=("${pair#*:}"); }
    done
    ((${#programs[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo env)
    command -v apt-get >/dev/null && command -v "${as_root[0]}" >/dev/null ||
        die "missing: ${programs[*]}. Install them and put them on PATH (Debian's packages: ${packages[*]})."
    echo "Installing ${packages[*]}" >&2
    { "${as_root[@]}" apt-get update -q &&
        "${as_root[@]}" DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends "${packages[@]}"; } >&2 ||
        die "could not install ${packages[*]}. Install them and run this again."
    extend_path
}

# Exports TEST_POSTGRES_URL and TEST_MYSQL_URL. For each that is not set, starts a server that ends with this script.
provide_servers() {
    local wanted=() exports
    need psql:postgresql-client pg_dump:postgresql-client mariadb:mariadb-client mariadb-dump:mariadb-client \
        sqlite3:sqlite3 zstd:zstd ps:procps
    [[ -n ${TEST_POSTGRES_URL:-} ]] || wanted+=(postgres)
    [[ -n ${TEST_MYSQL_URL:-} ]] || wanted+=(mysql)
    ((${#wanted[@]})) || return 0
    servers_dir=$(mktemp -d "${TMPDIR:-/tmp}/migrate-servers.XXXXXX")
    trap '"$root/scripts/servers" stop "$servers_dir"; rm -rf "$servers_dir"' EXIT
    trap 'exit 130' INT TERM
    exports=$("$root/scripts/servers" start "$servers_dir" "${wanted[@]}")
    eval "$exports"
}

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
extend_path
