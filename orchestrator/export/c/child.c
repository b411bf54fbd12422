#define _POSIX_C_SOURCE 200809L
#define _DARWIN_C_SOURCE
#include "child.h"

#define MODULE "orchestrator.export.host"
#define GRACE_MILLISECONDS 3000

#ifdef _WIN32
#include <stdio.h>
#include <windows.h>

int zoh_child_start(zoh_child *child, const char *python) {
    SECURITY_ATTRIBUTES inherited = {sizeof inherited, NULL, TRUE};
    STARTUPINFOW startup = {sizeof startup};
    PROCESS_INFORMATION started;
    char line[4200];
    wchar_t wide[4200];
    snprintf(line, sizeof line, "\"%.4096s\" -P -m " MODULE, python);
    if (!MultiByteToWideChar(CP_UTF8, MB_ERR_INVALID_CHARS, line, -1, wide, 4200) &&
        !MultiByteToWideChar(CP_ACP, 0, line, -1, wide, 4200)) {
        return 0;
    }
    if (!CreatePipe(&startup.hStdInput, &child->into, &inherited, 0)) return 0;
    if (CreatePipe(&child->out_of, &startup.hStdOutput, &inherited, 0)) {
        SetHandleInformation(child->into, HANDLE_FLAG_INHERIT, 0);
        SetHandleInformation(child->out_of, HANDLE_FLAG_INHERIT, 0);
        startup.hStdError = GetStdHandle(STD_ERROR_HANDLE);
        startup.dwFlags = STARTF_USESTDHANDLES;
        child->running = CreateProcessW(NULL, wide, NULL, NULL, TRUE, CREATE_NO_WINDOW, NULL, NULL,
                                        &startup, &started) != 0;
        CloseHandle(startup.hStdOutput);
        if (!child->running) CloseHandle(child->out_of);
    }
    CloseHandle(startup.hStdInput);
    if (!child->running) {
        CloseHandle(child->into);
        return 0;
    }
    CloseHandle(started.hThread);
    child->process = started.hProcess;
    return 1;
}

static long put(zoh_child *child, const char *data, size_t size) {
    DWORD done;
    return WriteFile(child->into, data, (DWORD)size, &done, NULL) ? (long)done : 0;
}

static long get(zoh_child *child, char *data, size_t size) {
    DWORD done;
    return ReadFile(child->out_of, data, (DWORD)size, &done, NULL) ? (long)done : 0;
}

void zoh_child_end(zoh_child *child) {
    if (!child->running) return;
    child->running = 0;
    CloseHandle(child->into);
    CloseHandle(child->out_of);
    if (WaitForSingleObject(child->process, GRACE_MILLISECONDS)) TerminateProcess(child->process, 1);
    CloseHandle(child->process);
}

#else
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#ifdef __APPLE__
#include <crt_externs.h>
#define environ (*_NSGetEnviron())
#else
extern char **environ;
#endif

/* A socket and not a pipe: writing to a dead pipe would raise a signal in the host. */
#ifndef MSG_NOSIGNAL
#define MSG_NOSIGNAL 0
#endif

int zoh_child_start(zoh_child *child, const char *python) {
    char *arguments[] = {(char *)python, "-P", "-m", MODULE, NULL};
    posix_spawn_file_actions_t actions;
    int ends[2];
    pid_t id;
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends)) return 0;
    fcntl(ends[0], F_SETFD, FD_CLOEXEC);
    fcntl(ends[1], F_SETFD, FD_CLOEXEC);
#ifdef SO_NOSIGPIPE
    setsockopt(ends[0], SOL_SOCKET, SO_NOSIGPIPE, &(int){1}, sizeof(int));
#endif
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    child->running = !posix_spawnp(&id, python, &actions, NULL, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    if (!child->running) {
        close(ends[0]);
        return 0;
    }
    child->id = (int)id;
    child->socket = ends[0];
    return 1;
}

static long put(zoh_child *child, const char *data, size_t size) {
    long done;
    while ((done = (long)send(child->socket, data, size, MSG_NOSIGNAL)) < 0 && errno == EINTR) {}
    return done;
}

static long get(zoh_child *child, char *data, size_t size) {
    long done;
    while ((done = (long)recv(child->socket, data, size, 0)) < 0 && errno == EINTR) {}
    return done;
}

void zoh_child_end(zoh_child *child) {
    const struct timespec pause = {0, 10 * 1000 * 1000};
    int waited;
    if (!child->running) return;
    child->running = 0;
    shutdown(child->socket, SHUT_RDWR);
    close(child->socket);
    for (waited = 0; waited < GRACE_MILLISECONDS; waited += 10) {
        if (waitpid(child->id, NULL, WNOHANG)) return;
        nanosleep(&pause, NULL);
    }
    kill(child->id, SIGKILL);
    waitpid(child->id, NULL, 0);
}
#endif

int zoh_child_write(zoh_child *child, const void *data, size_t size) {
    size_t sent = 0;
    while (child->running && sent < size) {
        const long done = put(child, (const char *)data + sent, size - sent);
        if (done <= 0) break;
        sent += (size_t)done;
    }
    return sent == size;
}

int zoh_child_read(zoh_child *child, void *data, size_t size) {
    size_t taken = 0;
    while (child->running && taken < size) {
        const long done = get(child, (char *)data + taken, size - taken);
        if (done <= 0) break;
        taken += (size_t)done;
    }
    return taken == size;
}
