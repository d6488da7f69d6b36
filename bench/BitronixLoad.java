import bitronix.tm.BitronixTransactionManager;
import bitronix.tm.TransactionManagerServices;
import bitronix.tm.resource.jdbc.PoolingDataSource;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.sql.Connection;
import java.sql.Statement;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.SplittableRandom;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;

/**
 * The load generator for Bitronix. It is driven as bench/generator.py says.
 *
 * <pre>BitronixLoad PLAN CLIENTS ROWS URL...</pre>
 */
public final class BitronixLoad {
  private record Step(int node, String sql) {
    static Step parse(String text) {
      int end = text.indexOf(' ');
      return new Step(Integer.parseInt(text.substring(1, end)), text.substring(end));
    }
  }

  private final List<List<Step>> kinds;
  private final int clientCount;
  private final int rowCount;
  private final List<PoolingDataSource> nodes = new ArrayList<>();
  private final List<Client> clients = new ArrayList<>();
  private final BitronixTransactionManager manager;
  private long deadline;

  private final class Client implements Callable<Void> {
    private final int number;
    private final SplittableRandom random;
    private final StringBuilder samples = new StringBuilder();

    Client(int number) {
      this.number = number;
      this.random = new SplittableRandom(number);
    }

    @Override
    public Void call() throws Exception {
      long finished;

      samples.setLength(0);
      do {
        int kind = random.nextInt(kinds.size());

        manager.begin();
        for (Step step : kinds.get(kind)) {
          int key = random.nextInt(rowCount / clientCount) * clientCount + number + 1;
          try (Connection connection = nodes.get(step.node()).getConnection();
              Statement statement = connection.createStatement()) {
            statement.execute(step.sql().replace("?", String.valueOf(key)));
          }
        }
        long started = System.nanoTime();
        manager.commit();
        finished = System.nanoTime();
        samples.append(kind).append(' ').append((finished - started) / 1000).append(' ');
      } while (finished - deadline < 0);
      return null;
    }
  }

  private BitronixLoad(String[] arguments) {
    kinds = arguments[0].lines()
        .map(line -> Arrays.stream(line.split("\t")).map(Step::parse).toList()).toList();
    clientCount = Integer.parseInt(arguments[1]);
    rowCount = Integer.parseInt(arguments[2]);

    // Its journal is in the current directory.  Forcing and batching are on by default.
    TransactionManagerServices.getConfiguration().setServerId("bench").setDisableJmx(true)
        .setAsynchronous2Pc(true).setMaxLogSizeInMb(64).setBackgroundRecoveryIntervalSeconds(86400);
    for (String url : Arrays.copyOfRange(arguments, 3, arguments.length)) {
      PoolingDataSource node = new PoolingDataSource();

      node.setClassName("org.postgresql.xa.PGXADataSource");
      node.setUniqueName("n" + nodes.size());
      node.setMinPoolSize(clientCount);
      node.setMaxPoolSize(clientCount);
      node.setMaxIdleTime(0);
      node.getDriverProperties().setProperty("url", "jdbc:" + url);
      node.init();
      nodes.add(node);
    }
    manager = TransactionManagerServices.getTransactionManager();
    while (clients.size() < clientCount) {
      clients.add(new Client(clients.size()));
    }
  }

  private void serve() throws Exception {
    ExecutorService threads = Executors.newFixedThreadPool(clientCount);
    BufferedReader input =
        new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));

    for (String line = input.readLine(); line != null; line = input.readLine()) {
      if (line.isEmpty()) {
        clients.forEach(client -> System.out.print(client.samples));
        System.out.println();
        continue;
      }
      long started = System.nanoTime();
      deadline = started + (long) (Double.parseDouble(line) * 1e9);
      for (Future<Void> client : threads.invokeAll(clients)) {
        client.get();
      }
      System.out.println((System.nanoTime() - started) / 1e9);
    }
  }

  /** Any failure ends the program, so that none is counted as a commit. */
  public static void main(String[] arguments) {
    try {
      new BitronixLoad(arguments).serve();
    } catch (Exception error) {
      error.printStackTrace();
      System.exit(1);
    }
    System.exit(0);
  }
}
