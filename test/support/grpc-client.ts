import { decodeMessage } from '../../core/ttrpc/service.ts';

/** A gRPC connection shaped like a TtrpcClient, for calls without streams. It outlives a server's restart. */
export async function dialGrpc(socket: string) {
  const { Client, credentials } = await import('@grpc/grpc-js');
  const client = new Client(`unix://${socket}`, credentials.createInsecure(), {
    'grpc.initial_reconnect_backoff_ms': 50,
    'grpc.max_reconnect_backoff_ms': 200,
    'grpc.max_receive_message_length': 16 * 2 ** 20,
  });

  function call(service, method, request) {
    return new Promise((resolve, reject) => {
      client.makeUnaryRequest(
        `/${service.name}/${method.name}`,
        (value) => Buffer.from(method.request.encode(value)),
        (bytes) => decodeMessage(method.response, bytes, 'Internal'),
        request,
        (error, reply) => (error ? reject(error) : resolve(reply)),
      );
    });
  }

  return {
    service: (service) =>
      Object.fromEntries(
        Object.entries(service.methods).map(([key, method]) => [
          key,
          (request) => call(service, method, request),
        ]),
      ),
    close: () => client.close(),
  };
}
