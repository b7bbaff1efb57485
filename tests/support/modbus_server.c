/* A Modbus TCP server on libmodbus and loopback. It prints its port, and each request's
   function and address. Registers from 60000 on do not exist, and 500 to 509 refuse every request. */
#include <modbus/modbus.h>
#include <netinet/in.h>
#include <stdio.h>
#include <sys/select.h>
#include <unistd.h>

int main(void) {
    modbus_t *server = modbus_new_tcp("127.0.0.1", 0);
    modbus_mapping_t *map = modbus_mapping_new(100, 100, 60000, 100);
    int listener = modbus_tcp_listen(server, 8);
    struct sockaddr_in bound;
    socklen_t size = sizeof bound;
    getsockname(listener, (struct sockaddr *)&bound, &size);
    setvbuf(stdout, NULL, _IOLBF, 0);
    printf("%d\n", ntohs(bound.sin_port));
    map->tab_input_registers[3] = 1234;

    fd_set open;
    FD_ZERO(&open);
    FD_SET(listener, &open);
    for (;;) {
        fd_set ready = open;
        if (select(FD_SETSIZE, &ready, NULL, NULL, NULL) < 0) continue;
        int newcomer = FD_ISSET(listener, &ready) ? accept(listener, NULL, NULL) : -1;
        if (newcomer >= 0) FD_SET(newcomer, &open);
        for (int peer = 0; peer < FD_SETSIZE; peer++) {
            if (peer == listener || !FD_ISSET(peer, &ready)) continue;
            uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
            modbus_set_socket(server, peer);
            int length = modbus_receive(server, request);
            if (length < 0) {
                close(peer);
                FD_CLR(peer, &open);
                continue;
            }
            int function = request[7], first = request[8] << 8 | request[9];
            int count = function == 5 || function == 6 ? 1 : request[10] << 8 | request[11];
            if (request[6] != 99) printf("%d %d\n", function, first); /* 99 is the test itself */
            if (first < 510 && first + count > 500)
                modbus_reply_exception(server, request, MODBUS_EXCEPTION_ILLEGAL_DATA_ADDRESS);
            else
                modbus_reply(server, request, length, map);
        }
    }
}
