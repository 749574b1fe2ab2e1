// Injects faults that no kernel here produces, into a program that is started with LD_PRELOAD.
// Each waits until the file that FAULT_SWITCH names exists.
//
//   FAIL_CLOCK_IN=thread  clock_gettime fails once in that thread, at which Rust's std panics.
//   RAISE_COUNTER=n       field n of every link's rtnl_link_stats64 is 7 higher, as a driver's would be.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <linux/rtnetlink.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

static int is_on(void) { return access(getenv("FAULT_SWITCH"), F_OK) == 0; }

int clock_gettime(clockid_t clock, struct timespec *time) {
  static int has_failed;
  const char *wanted = getenv("FAIL_CLOCK_IN");
  char thread[16] = "";
  if (wanted && !has_failed && clock == CLOCK_MONOTONIC && prctl(PR_GET_NAME, thread) == 0 &&
      strcmp(thread, wanted) == 0 && is_on()) {
    has_failed = 1;
    errno = EINVAL;
    return -1;
  }
  int (*real)(clockid_t, struct timespec *) = dlsym(RTLD_NEXT, "clock_gettime");
  return real(clock, time);
}

ssize_t recv(int socket, void *buffer, size_t size, int flags) {
  ssize_t length = recvfrom(socket, buffer, size, flags, NULL, NULL);
  const char *field = getenv("RAISE_COUNTER");
  struct nlmsghdr *reply = buffer;
  if (!field || length <= 0 || !NLMSG_OK(reply, length) || reply->nlmsg_type != RTM_NEWLINK || !is_on())
    return length;
  int rest = IFLA_PAYLOAD(reply);
  for (struct rtattr *it = IFLA_RTA(NLMSG_DATA(reply)); RTA_OK(it, rest); it = RTA_NEXT(it, rest)) {
    if (it->rta_type == IFLA_STATS64) {
      uint64_t count;
      char *place = (char *)RTA_DATA(it) + sizeof count * atoi(field);
      memcpy(&count, place, sizeof count);
      count += 7;
      memcpy(place, &count, sizeof count);
    }
  }
  return length;
}
