// A bare sendmmsg loop: the load for recorders, and the limit for players.
// Sends the frames of a little-endian pcap round and round, and prints how many. A rate of 0 is flat out.
#define _GNU_SOURCE
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { BATCH = 64, FILE_HEADER = 24, RECORD_HEADER = 16, LENGTH_AT = 8, NAP_US = 100 };

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static size_t load(const char *path, struct iovec **frames) {
  struct stat status;
  int file = open(path, O_RDONLY);
  if (file < 0 || fstat(file, &status)) err(1, "%s", path);
  size_t size = status.st_size, count = 0;
  char *bytes = mmap(NULL, size, PROT_READ, MAP_PRIVATE | MAP_POPULATE, file, 0);
  *frames = calloc(size / RECORD_HEADER, sizeof **frames);
  if (bytes == MAP_FAILED || !*frames) err(1, "%s", path);
  for (size_t at = FILE_HEADER; at + RECORD_HEADER <= size;) {
    uint32_t length;
    memcpy(&length, bytes + at + LENGTH_AT, sizeof length);
    at += RECORD_HEADER;
    if (length > size - at) errx(1, "%s is cut short", path);
    (*frames)[count++] = (struct iovec){bytes + at, length};
    at += length;
  }
  if (!count) errx(1, "%s has no frames", path);
  return count;
}

int main(int argc, char **argv) {
  if (argc != 5) errx(2, "usage: send_loop INTERFACE PCAP SECONDS FRAMES_PER_SECOND");
  struct iovec *frames;
  size_t count = load(argv[2], &frames), sent = 0;
  double seconds = atof(argv[3]), rate = atof(argv[4]);

  struct sockaddr_ll link = {.sll_family = AF_PACKET, .sll_ifindex = if_nametoindex(argv[1])};
  int out = socket(AF_PACKET, SOCK_RAW, 0);
  if (!link.sll_ifindex || out < 0 || bind(out, (struct sockaddr *)&link, sizeof link)) err(1, "%s", argv[1]);

  struct mmsghdr batch[BATCH] = {0};
  for (double start = now(), elapsed; (elapsed = now() - start) < seconds;) {
    size_t due = rate ? (size_t)(elapsed * rate) - sent : BATCH;
    if (due > BATCH) due = BATCH;
    for (size_t n = 0; n < due; n++)
      batch[n].msg_hdr = (struct msghdr){.msg_iov = &frames[(sent + n) % count], .msg_iovlen = 1};
    int taken = sendmmsg(out, batch, due, 0);
    if (taken < 0 && errno != ENOBUFS) err(1, "sendmmsg");
    if (taken > 0) sent += taken;
    if (due < BATCH) usleep(NAP_US);
  }
  printf("%zu\n", sent);
}
