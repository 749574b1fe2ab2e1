// A bare sendmmsg loop: the load for recorders, and the limit for players.
// Sends the frames of a little-endian pcap round and round, and prints how many. A rate of 0 is flat out.
// A rate of `ring` is flat out by the kernel's other way in: a transmit ring, past the queueing discipline.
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

enum { BATCH = 64, FILE_HEADER = 24, RECORD_HEADER = 16, LENGTH_AT = 8, NAP_US = 100, SLOT = 2048 };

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

static size_t send_by_ring(int out, const struct iovec *frames, size_t count, double seconds) {
  int version = TPACKET_V2, on = 1;
  struct tpacket_req size = {BATCH * SLOT, 1, SLOT, BATCH};
  if (setsockopt(out, SOL_PACKET, PACKET_VERSION, &version, sizeof version) ||
      setsockopt(out, SOL_PACKET, PACKET_QDISC_BYPASS, &on, sizeof on) ||
      setsockopt(out, SOL_PACKET, PACKET_TX_RING, &size, sizeof size))
    err(1, "transmit ring");
  char *ring = mmap(NULL, BATCH * SLOT, PROT_READ | PROT_WRITE, MAP_SHARED, out, 0);
  if (ring == MAP_FAILED) err(1, "transmit ring");
  size_t sent = 0, data_at = TPACKET_ALIGN(sizeof(struct tpacket2_hdr));
  for (double start = now(); now() - start < seconds;) {
    for (char *slot = ring; slot < ring + BATCH * SLOT; slot += SLOT) {
      struct iovec frame = frames[sent++ % count];
      if (frame.iov_len > SLOT - data_at) errx(1, "a frame is too long for the ring");
      memcpy(slot + data_at, frame.iov_base, frame.iov_len);
      *(struct tpacket2_hdr *)slot = (struct tpacket2_hdr){TP_STATUS_SEND_REQUEST, frame.iov_len};
    }
    // It returns when every slot is free again.
    if (send(out, NULL, 0, 0) < 0) err(1, "send");
  }
  return sent;
}

int main(int argc, char **argv) {
  if (argc != 5) errx(2, "usage: send_loop INTERFACE PCAP SECONDS FRAMES_PER_SECOND|ring");
  struct iovec *frames;
  size_t count = load(argv[2], &frames), sent = 0;
  double seconds = atof(argv[3]), rate = atof(argv[4]);

  struct sockaddr_ll link = {.sll_family = AF_PACKET, .sll_ifindex = if_nametoindex(argv[1])};
  int out = socket(AF_PACKET, SOCK_RAW, 0);
  if (!link.sll_ifindex || out < 0 || bind(out, (struct sockaddr *)&link, sizeof link)) err(1, "%s", argv[1]);

  if (!strcmp(argv[4], "ring")) return printf("%zu\n", send_by_ring(out, frames, count, seconds)) < 0;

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
