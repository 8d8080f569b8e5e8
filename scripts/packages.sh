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

# install_from_conda_forge PREFIX SPECIFICATION
# Makes an environment that holds one package, unless an earlier call has finished it.
install_from_conda_forge() {
    local -r prefix=$1 package=$2
    local tool
    [[ -e $prefix/.installed ]] && return
    if ! tool=$(command -v micromamba || command -v mamba || command -v conda); then
        echo "This fetches $package from conda-forge, which needs micromamba, mamba or conda. Install one and run again." >&2
        exit 2
    fi
    echo "Fetching $package from conda-forge into $prefix." >&2
    "$tool" create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge "$package" >&2
    : >"$prefix/.installed"
}

has_libclang() {
    [[ -n ${LIBCLANG_PATH:-} ]] && return
    [[ $(uname) == Darwin ]] && return # It comes with the compiler there.
    compgen -G '/usr/lib/llvm-*/lib/libclang.so' >/dev/null ||
        compgen -G '/usr/lib*/libclang.so*' >/dev/null
}

# Installs the other programs that write RocksDB databases for the tests: ldb, db_bench and rocksdict.
install_rocksdb_writers() {
    command -v ldb >/dev/null || install_package rocksdb-tools "RocksDB's ldb and db_bench"
    if [[ ! -d target/python/rocksdict ]]; then
        python3 -m pip --version >/dev/null 2>&1 || install_package python3-pip "Python 3 and pip"
        python3 -m pip install --quiet --only-binary :all: --target target/python rocksdict==0.3.29
    fi
}

# Installs the programs that the manual's recipes name.
install_recipe_tools() {
    command -v openssl >/dev/null || install_package openssl "OpenSSL"
    command -v restic >/dev/null || install_package restic "restic"
    command -v ssh >/dev/null || install_package openssh-client "OpenSSH's client"
    compgen -G '/usr/lib*/libnss_wrapper.so' >/dev/null || compgen -G '/usr/lib/*/libnss_wrapper.so' >/dev/null ||
        install_package libnss-wrapper "nss_wrapper, which gives the ssh test an account of its own"
    if [[ ! -x /usr/sbin/sshd && ! -x target/sshd/usr/sbin/sshd ]]; then
        # Installing the server would open port 22, so its package is only unpacked.
        install_package libwrap0 "a library of OpenSSH's server"
        mkdir -p target/sshd
        (cd target/sshd && apt-get -qq download openssh-server && dpkg-deb --extract openssh-server_*.deb .)
    fi
}

# Installs the programs that the tests follow while they run: Oxigraph, and Kvrocks with its clients.
install_followed_programs() {
    if [[ ! -d target/python/pyoxigraph ]]; then
        python3 -m pip install --quiet --only-binary :all: --target target/python pyoxigraph==0.5.13
    fi
    if [[ ! -x target/kvrocks/bin/kvrocks ]]; then
        if ! command -v micromamba >/dev/null; then
            echo "The Kvrocks test is left out, since installing Kvrocks needs micromamba." >&2
            return
        fi
        micromamba create --quiet --yes --prefix "$PWD/target/kvrocks" --channel conda-forge kvrocks=2.14 >&2
    fi
    command -v redis-benchmark >/dev/null || install_package redis-tools "redis-cli and redis-benchmark"
}
