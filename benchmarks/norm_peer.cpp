/* One file over NORM, for links.py, since Debian ships the library without a program.
 *
 *   norm_peer GROUP PORT INTERFACE receive NUMBER DIRECTORY   stores it as DIRECTORY/payload
 *   norm_peer GROUP PORT INTERFACE send RECEIVERS FILE BITS_PER_SECOND
 *
 * Receivers are numbered from 1. The sender exits 0 once each of them has acknowledged the file.
 */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/types.h>

#include <normApi.h>

enum { SENDER = 10000, SEGMENT = 1400, BUFFER = 256 << 20, SOCKET_BUFFER = 4 << 20 };

/* The best for groups, of blocks from 16 to 200 packets and bounds from 5 ms to 10 s. Larger blocks are too slow to
 * decode. Without a bound, eight receivers take several times as long. */
enum { DATA = 32, PARITY = 32 };
static const double ROUND_TRIP = 0.005; /* seconds */

static void need(bool success, const char *step)
{
    if (!success) {
        fprintf(stderr, "NORM cannot %s\n", step);
        exit(1);
    }
}

static NormEvent await(NormInstanceHandle norm, NormEventType type)
{
    NormEvent event = {};
    while (event.type != type)
        need(NormGetNextEvent(norm, &event, true), "go on");
    return event;
}

static void receive(NormInstanceHandle norm, NormSessionHandle session, const char *directory)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/payload", directory);
    need(NormSetCacheDirectory(norm, directory), "use the directory");
    NormSetDefaultSyncPolicy(session, NORM_SYNC_ALL); /* or it may pass over a file whose start it missed */
    need(NormStartReceiver(session, BUFFER), "listen");
    NormSetRxSocketBuffer(session, SOCKET_BUFFER);
    for (;;)
        need(NormFileRename(await(norm, NORM_RX_OBJECT_NEW).object, path), "name the file");
}

static void send_file(NormInstanceHandle norm, NormSessionHandle session, int receivers, char **arguments)
{
    NormSetTxRate(session, atof(arguments[1]));
    NormSetGrttEstimate(session, ROUND_TRIP);
    NormSetGrttMax(session, ROUND_TRIP);
    NormSetGroupSize(session, receivers);
    need(NormStartSender(session, 1, BUFFER, SEGMENT, DATA, PARITY, 0), "send");
    for (int number = 1; number <= receivers; number++)
        need(NormAddAckingNode(session, number), "add a receiver");
    NormObjectHandle file = NormFileEnqueue(session, arguments[0], NULL, 0);
    need(file != NORM_OBJECT_INVALID && NormSetWatermark(session, file, true), "queue the file");
    for (;;) {
        await(norm, NORM_TX_WATERMARK_COMPLETED);
        if (NormGetAckingStatus(session, NORM_NODE_ANY) == NORM_ACK_SUCCESS)
            return;
        NormSetWatermark(session, file, true); /* asks again those that have not answered */
    }
}

int main(int count, char **arguments)
{
    const bool sending = count == 8 && !strcmp(arguments[4], "send");
    need(sending || (count == 7 && !strcmp(arguments[4], "receive")), "use these arguments");
    const int number = atoi(arguments[5]);
    NormInstanceHandle norm = NormCreateInstance(false);
    NormSessionHandle session = NormCreateSession(norm, arguments[1], atoi(arguments[2]), sending ? SENDER : number);
    need(session != NORM_SESSION_INVALID && NormSetMulticastInterface(session, arguments[3]), "use the group");
    if (sending)
        send_file(norm, session, number, arguments + 6);
    else
        receive(norm, session, arguments[6]);
    return 0;
}
