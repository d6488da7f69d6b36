import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.LockSupport;

/**
 * Move money from an account on "orders" to the same account on "billing", with JDBC.
 *
 * <pre>java -cp /usr/share/java/postgresql.jar Transfer.java exec|branch ACCOUNT AMOUNT</pre>
 *
 * <p>"jdbc:" and $ORDERS_URL lead to the last resource. The style "branch" also needs $BILLING_URL.
 * Each database has a table account (id, balance).
 */
public final class Transfer {
  private static final Map<String, Integer> EXIT_STATUS =
      Map.of("committed", 0, "rolled back", 1, "unknown", 3);

  private record Ending(String outcome, String gid) {}

  private Transfer() {}

  private static Connection connect(String variable) throws SQLException {
    return DriverManager.getConnection("jdbc:" + System.getenv(variable));
  }

  /** Run a statement, and return its one value or else its count of rows. */
  private static String run(Connection connection, String sql, Object... values)
      throws SQLException {
    try (PreparedStatement statement = connection.prepareStatement(sql)) {
      for (int i = 0; i < values.length; i++) {
        statement.setObject(i + 1, values[i]);
      }
      if (!statement.execute()) {
        return String.valueOf(statement.getUpdateCount());
      }
      ResultSet rows = statement.getResultSet();
      rows.next();
      return rows.getString(1);
    }
  }

  private static void requireOne(String rows) throws SQLException {
    if (!rows.equals("1")) {
      throw new SQLException("there is no such account");
    }
  }

  /** Ask on a new connection, for a few seconds. */
  private static String askOutcome(String gid) {
    for (int attempt = 0; attempt < 10; attempt++) {
      try (Connection orders = connect("ORDERS_URL")) {
        String outcome = run(orders, "SELECT llr.outcome(?)", gid);
        if (!outcome.equals("in progress")) {
          return outcome;
        }
      } catch (SQLException error) {
        System.err.println(error.getMessage());
      }
      LockSupport.parkNanos(TimeUnit.MILLISECONDS.toNanos(200));
    }
    return "unknown";
  }

  /** One connection. The server reaches billing, and an ordinary commit covers both. */
  private static Ending withExec(Connection orders, int account, int amount) throws SQLException {
    requireOne(run(orders, "SELECT llr.exec('billing', ?, ?, ?)",
        "UPDATE account SET balance = balance + $1 WHERE id = $2", amount, account));
    String gid = run(orders, "SELECT llr.gid()");
    try {
      orders.commit();
      return new Ending("committed", gid);
    } catch (SQLException error) {
      System.err.println(error.getMessage());
      return new Ending(askOutcome(gid), gid);
    }
  }

  /** Two connections. We prepare billing, and the commit on orders decides. */
  private static Ending withBranch(Connection orders, int account, int amount) throws SQLException {
    String branch = run(orders, "SELECT llr.branch('billing')");
    Ending ending = null;

    // In autocommit, or the driver would send a BEGIN ahead of COMMIT PREPARED.
    try (Connection billing = connect("BILLING_URL");
        Statement statement = billing.createStatement()) {
      final String name = statement.enquoteLiteral(branch);

      statement.execute("BEGIN");
      requireOne(
          run(billing, "UPDATE account SET balance = balance + ? WHERE id = ?", amount, account));

      // JDBC hides the tag ROLLBACK that a failed transaction gives PREPARE.  The SELECT throws.
      statement.execute("SELECT; PREPARE TRANSACTION " + name);
      try {
        run(orders, "SELECT llr.commit()");
        ending = new Ending("committed", branch);
      } catch (SQLException error) {
        System.err.println(error.getMessage());
        ending = new Ending(askOutcome(branch), branch);
      }

      if (ending.outcome().equals("committed")) {
        statement.execute("COMMIT PREPARED " + name);
      } else if (ending.outcome().equals("rolled back")) {
        statement.execute("ROLLBACK PREPARED " + name);
      }
    } catch (SQLException error) {
      if (ending == null) {
        throw error;
      }
      // The outcome stands, and the resolver finishes the branch.
      System.err.println(error.getMessage());
    }
    return ending;
  }

  /** Exits with 0 for committed, 1 for rolled back, 2 for bad usage and 3 for unknown. */
  public static void main(String[] arguments) {
    if (!String.join(" ", arguments).matches("(exec|branch) \\d{1,9} -?\\d{1,9}")) {
      System.err.println("usage: Transfer exec|branch ACCOUNT AMOUNT");
      System.exit(2);
    }
    int account = Integer.parseInt(arguments[1]);
    int amount = Integer.parseInt(arguments[2]);

    // This stands if no commit is sent.  The resolver rolls back anything that was prepared.
    Ending ending = new Ending("rolled back", null);
    try (Connection orders = connect("ORDERS_URL")) {
      orders.setAutoCommit(false);
      requireOne(
          run(orders, "UPDATE account SET balance = balance - ? WHERE id = ?", amount, account));
      ending = arguments[0].equals("exec")
          ? withExec(orders, account, amount)
          : withBranch(orders, account, amount);
    } catch (SQLException error) {
      System.err.println(error.getMessage());
    }
    System.out.println(ending.outcome().equals("unknown")
        ? "unknown; ask later with: llr outcome " + ending.gid()
        : ending.outcome());
    System.exit(EXIT_STATUS.get(ending.outcome()));
  }
}
