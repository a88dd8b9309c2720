using System;
using System.Threading;
using Vast;

/// <summary>Greets those nearby, and prints what they say until one says "bye".</summary>
public static class Chat
{
    public static int Main(string[] args)
    {
        if (args.Length != 2)
        {
            Console.Error.WriteLine("usage: chat TICKET NAME");
            return 2;
        }
        int? status = null;
        using (Client client = Client.Connect(args[0], new Point(0, 0), new ConnectOptions { Name = args[1] }))
        {
            client.Connected += async () =>
            {
                await client.Subscribe("chat", Area.AroundMe(100));
                client.Publish("chat", client.Position, "hello");
            };
            client.MessageReceived += message =>
            {
                Console.WriteLine($"{message.From}: {message.Payload}");
                if (message.Payload.ToString() == "bye") status = 0;
            };
            client.Closed += why =>
            {
                Console.Error.WriteLine(why.Message);
                status = 1;
            };
            for (; status == null; Thread.Sleep(16)) client.Poll();
        }
        Client.Shutdown(TimeSpan.FromSeconds(5));
        return status.Value;
    }
}
