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
# TMPDIR becomes a new folder, which goes too.
provide_servers() {
    local wanted=() exports
    need psql:postgresql-client pg_dump:postgresql-client mariadb:mariadb-client mariadb-dump:mariadb-client \
        sqlite3:sqlite3 zstd:zstd ps:procps
    scratch=$(mktemp -d "$(temporary_folder)/migrate.XXXXXX")
    trap remove_scratch EXIT
    trap 'exit 130' INT TERM
    # Servers that run as `nobody` keep their data below it.
    chmod a+x "$scratch"
    export TMPDIR=$scratch
    [[ -n ${TEST_POSTGRES_URL:-} ]] || wanted+=(postgres)
    [[ -n ${TEST_MYSQL_URL:-} ]] || wanted+=(mysql)
    ((${#wanted[@]})) || return 0
    exports=$("$root/scripts/servers" start "$scratch/servers" "${wanted[@]}")
    eval "$exports"
}

# Memory is much quicker than a disk, if it has 4 GiB to spare and allows programs, as doctests need.
temporary_folder() {
    local free_kib
    if [[ -z ${TMPDIR:-}${DURABLE:-} && -w /dev/shm ]] && ! grep -q ' /dev/shm .*noexec' /proc/mounts; then
        free_kib=$(df -Pk /dev/shm | awk 'NR == 2 { print $4 }')
        if ((free_kib >= 4 * 1024 * 1024)); then
            echo /dev/shm
            return
        fi
    fi
    echo "${TMPDIR:-/tmp}"
}

# A test that was interrupted leaves its private server running, so this stops every server that it finds.
remove_scratch() {
    local home
    for home in "$scratch"/{servers,.tmp*}/{postgres,mysql}; do
        [[ ! -f $home/port ]] || "$root/scripts/servers" stop "${home%/*}" "${home##*/}" || true
    done
    rm -rf "$scratch"
}

# Sets `harness_options` to run every test that the two servers can run, and `mysql_vendor`. It says what is skipped.
choose_tests() {
    local version postgres_version preloaded skipped
    version=$(mysql_version)
    if [[ $version == *MariaDB* ]]; then
        mysql_vendor=MariaDB skipped=(::oracle::)
    else
        mysql_vendor=MySQL skipped=(::mariadb::)
    fi
    preloaded=$(psql -XAtc 'SHOW shared_preload_libraries' "$TEST_POSTGRES_URL")
    if [[ $preloaded == *timescaledb* && $preloaded == *pg_cron* ]]; then
        # The private servers that tests start must have the extensions too.
        export POSTGRES_SERVER=${POSTGRES_SERVER:-postgres-18}
    else
        skipped+=(postgres::extensions::)
    fi
    postgres_version=$(psql -XAtc 'SHOW server_version' "$TEST_POSTGRES_URL")
    ((${postgres_version%%[^0-9]*} >= 14)) || skipped+=(_since_14)
    echo "Testing on $mysql_vendor $version and PostgreSQL $postgres_version." \
        "Skipping the tests for other servers: ${skipped[*]}" >&2
    harness_options=(--include-ignored "${skipped[@]/#/--skip=}")
    # Many tests mostly wait, for a lock or a server, so a small machine has time for more of them at once.
    (($(getconf _NPROCESSORS_ONLN) >= 4)) || export RUST_TEST_THREADS=${RUST_TEST_THREADS:-4}
}

# A MySQL server names its version in its greeting, after five bytes and before any login.
mysql_version() {
    local address=${TEST_MYSQL_URL#*://} port=3306 version
    address=${address##*@}
    address=${address%%[/?]*}
    if [[ $address =~ ^(.*):([0-9]+)$ ]]; then
        address=${BASH_REMATCH[1]} port=${BASH_REMATCH[2]}
    fi
    { dd bs=1 count=5 &>/dev/null && read -rd '' -t 60 version; } <"/dev/tcp/${address//[][]/}/$port" ||
        die "no server answers at TEST_MYSQL_URL. Start it, or unset the variable."
    echo "${version#5.5.5-}"
}

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
extend_path
