/* Preloaded into a command, this counts its steps and makes one of them go wrong.
 *
 * A step is a call that changes or syncs a file under the working directory. All threads and
 * child processes share one count, in the file that CUT_COUNT names. At step CUT_AT:
 *
 *   CUT_HOW=kill    the process is killed, after half of a write;
 *   CUT_HOW=full    no file can grow from then on, though an empty one can be made;
 *   CUT_HOW=frozen  nothing can be made or written from then on, as on a disk that copies on write.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define REAL(function) ((__typeof__(&function))dlsym(RTLD_NEXT, #function))

enum when { BEFORE, NOW, AFTER };

static atomic_ulong *count;
static unsigned long cut_at;
static bool kills, freezes;
static char home[PATH_MAX];

__attribute__((constructor)) static void start(void) {
    const char *how = getenv("CUT_HOW");
    int file = REAL(open)(getenv("CUT_COUNT"), O_RDWR);
    void *shared = mmap(NULL, sizeof *count, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (shared == MAP_FAILED || !getcwd(home, sizeof home)) abort();
    /* Held until this process and its children have ended, which the test waits for. */
    flock(file, LOCK_SH);
    cut_at = strtoul(getenv("CUT_AT"), NULL, 10);
    kills = !strcmp(how, "kill");
    freezes = !strcmp(how, "frozen");
    count = shared;
}

static enum when step_on_path(const char *path) {
    if (!count || (path[0] == '/' && strncmp(path, home, strlen(home)))) return BEFORE;
    unsigned long step = atomic_fetch_add(count, 1);
    if (step == cut_at) return NOW;
    return step > cut_at && !kills ? AFTER : BEFORE;
}

static enum when step_on_file(int file) {
    char link[32], path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    bool has_path = readlink(link, path, sizeof path - 1) > 0 && path[0] == '/';
    return has_path ? step_on_path(path) : BEFORE;
}

/* Dies if that is due. Otherwise says whether a step that may need space is to fail. */
static bool fails(enum when when, bool needs_space) {
    if (when == NOW && kills) raise(SIGKILL);
    if (when == BEFORE || !needs_space) return false;
    errno = ENOSPC;
    return true;
}

static bool grows(int file, off64_t end) {
    struct stat64 status;
    return fstat64(file, &status) || end > status.st_size;
}

ssize_t pwrite64(int file, const void *bytes, size_t length, off64_t offset) {
    enum when when = step_on_file(file);
    if (when == NOW && length > 1) {
        ssize_t written = REAL(pwrite64)(file, bytes, length / 2, offset);
        fails(when, false);
        return written;
    }
    if (fails(when, when != BEFORE && (freezes || grows(file, offset + length)))) return -1;
    return REAL(pwrite64)(file, bytes, length, offset);
}

ssize_t pwrite(int file, const void *bytes, size_t length, off_t offset) {
    return pwrite64(file, bytes, length, offset);
}

ssize_t write(int file, const void *bytes, size_t length) {
    enum when when = step_on_file(file);
    if (when == NOW && length > 1) {
        ssize_t written = REAL(write)(file, bytes, length / 2);
        fails(when, false);
        return written;
    }
    if (when == BEFORE) return REAL(write)(file, bytes, length);
    bool appends = fcntl(file, F_GETFL) & O_APPEND;
    if (fails(when, freezes || appends || grows(file, lseek64(file, 0, SEEK_CUR) + length))) return -1;
    return REAL(write)(file, bytes, length);
}

#define OPEN(name)                                                                       \
    int name(const char *path, int flags, ...) {                                         \
        va_list rest;                                                                    \
        va_start(rest, flags);                                                           \
        bool is_nameless = (flags & O_TMPFILE) == O_TMPFILE;                             \
        mode_t mode = flags & O_CREAT || is_nameless ? va_arg(rest, mode_t) : 0;         \
        va_end(rest);                                                                    \
        bool creates = is_nameless || (flags & O_CREAT && access(path, F_OK));           \
        if ((creates || flags & O_TRUNC) && fails(step_on_path(path), creates && freezes)) \
            return -1;                                                                   \
        return REAL(name)(path, flags, mode);                                            \
    }
OPEN(open)
OPEN(open64)

#define STEP(name, parameters, arguments, when, needs_space) \
    int name parameters { return fails(when, needs_space) ? -1 : REAL(name) arguments; }
STEP(mkdir, (const char *path, mode_t mode), (path, mode), step_on_path(path), access(path, F_OK))
STEP(rename, (const char *from, const char *to), (from, to), step_on_path(to), freezes)
STEP(unlink, (const char *path), (path), step_on_path(path), false)
STEP(fsync, (int file), (file), step_on_file(file), false)
STEP(fdatasync, (int file), (file), step_on_file(file), false)
STEP(ftruncate, (int file, off_t length), (file, length), step_on_file(file), false)
STEP(ftruncate64, (int file, off64_t length), (file, length), step_on_file(file), false)
STEP(fallocate, (int file, int mode, off_t offset, off_t length), (file, mode, offset, length),
     step_on_file(file), !(mode & FALLOC_FL_PUNCH_HOLE))
