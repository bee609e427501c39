# On Debian: apt install build-essential pkg-config libzmq3-dev libmsgpack-dev
OUT ?= bridge
CFLAGS ?= -O2 -Wall -Wextra
# Debian 13 renamed the msgpack package.
PACKAGES := libzmq $(shell pkg-config --exists msgpack-c && echo msgpack-c || echo msgpack)

$(OUT): bridge.c
	$(CC) -std=c11 $(CFLAGS) -o $@ $< $(shell pkg-config --cflags --libs $(PACKAGES)) -lm
