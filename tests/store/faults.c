/* Preloaded under SQLite: makes the nth call that changes a file go wrong. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { NONE, KILL, FULL };
int fault_kind, calls_left;

/* True from the chosen call on, since a full disk stays full. */
static int is_due(void) { return fault_kind != NONE && --calls_left <= 0; }

static int fail(void) {
    if (fault_kind != FULL) raise(SIGKILL);
    errno = ENOSPC;
    return -1;
}

ssize_t pwrite64(int file, const void *data, size_t size, off64_t at) {
    if (!is_due()) return syscall(SYS_pwrite64, file, data, size, at);
    if (fault_kind == KILL) syscall(SYS_pwrite64, file, data, size / 50, at); /* torn, as by a power cut */
    return fail();
}

int ftruncate64(int file, off64_t size) { return is_due() ? fail() : (int)syscall(SYS_ftruncate, file, size); }
int unlink(const char *path) { return is_due() ? fail() : (int)syscall(SYS_unlinkat, AT_FDCWD, path, 0); }

/* A kill loses nothing that was written, so a sync need only be a chance to fail. */
int fsync(int file) { return (void)file, is_due() ? fail() : 0; }
int fdatasync(int file) { return fsync(file); }
