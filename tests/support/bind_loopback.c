/* For LD_PRELOAD: binds every IP socket to loopback, whichever address the program asked for. */

#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

int bind(int fd, const struct sockaddr *asked, socklen_t length)
{
    if (asked->sa_family == AF_INET) {
        struct sockaddr_in address = *(const struct sockaddr_in *)asked;
        address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        return syscall(SYS_bind, fd, &address, sizeof address);
    }
    if (asked->sa_family == AF_INET6) {
        struct sockaddr_in6 address = *(const struct sockaddr_in6 *)asked;
        address.sin6_addr = in6addr_loopback;
        return syscall(SYS_bind, fd, &address, sizeof address);
    }
    return syscall(SYS_bind, fd, asked, length);
}
