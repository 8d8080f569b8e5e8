# shellcheck shell=bash
# Sourced by the other scripts: installs the packages that are missing.

# install_package DEBIAN_NAME DESCRIPTION
# Installs with apt where that needs no password; otherwise names the package and exits.
install_package() {
    local -r package=$1 description=$2
    local as_root=()
    if ((EUID != 0)); then as_root=(sudo -n); fi
    if command -v apt-get >/dev/null && "${as_root[@]}" true 2>/dev/null; then
        echo "Installing $description ($package)." >&2
        local -r apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq)
        if "${apt[@]}" update >&2 && "${apt[@]}" install -y --no-install-recommends "$package" >&2; then
            return
        fi
    fi
    echo "This needs $description. Install it (on Debian and Ubuntu: apt-get install $package) and run again." >&2
    exit 2
}

# Installs the other programs that write RocksDB databases for the tests: ldb, db_bench and rocksdict.
install_rocksdb_writers() {
    command -v ldb >/dev/null || install_package rocksdb-tools "RocksDB's ldb and db_bench"
    if [[ ! -d target/python/rocksdict ]]; then
        python3 -m pip --version >/dev/null 2>&1 || install_package python3-pip "Python 3 and pip"
        python3 -m pip install --quiet --only-binary :all: --target target/python rocksdict==0.3.29
    fi
}
