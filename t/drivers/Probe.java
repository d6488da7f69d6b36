import java.math.BigDecimal;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Timestamp;
import java.time.LocalDate;
import java.util.StringJoiner;

/** Print how JDBC meets llr, for t/062_drivers.pl: a name and a result on each line. */
public final class Probe {
  private interface Work {
    Object run(Connection orders) throws SQLException;
  }

  private Probe() {}

  private static void show(String name, String options, Work work) {
    String url = "jdbc:" + System.getenv("ORDERS_URL") + options;

    try (Connection orders = DriverManager.getConnection(url)) {
      orders.setAutoCommit(false);
      System.out.println(name + ": " + work.run(orders));
    } catch (SQLException error) {
      System.out.println(name + ": " + error.getSQLState());
    }
  }

  private static void echo(String name, String types, String marks, Object... values) {
    StringJoiner columns = new StringJoiner(", ");
    int number = 0;

    for (String type : types.split(" ")) {
      columns.add("$" + ++number + "::" + type);
    }
    show(name, "", orders -> {
      PreparedStatement statement = orders.prepareStatement("SELECT * FROM llr.query('billing', "
          + "'SELECT ROW(" + columns + ")', " + marks + ") AS t (v text)");
      for (int i = 0; i < values.length; i++) {
        statement.setObject(i + 1, values[i]);
      }
      ResultSet rows = statement.executeQuery();
      rows.next();
      return rows.getString(1);
    });
  }

  /** Insert an item on both nodes, call llr.commit(), and count what a rollback leaves of it. */
  private static Work commitItem(int id, int fetchSize) {
    return orders -> {
      orders.createStatement().execute("INSERT INTO item VALUES (" + id + ")");
      orders.createStatement()
          .execute("SELECT llr.exec('billing', 'INSERT INTO item VALUES (" + id + ")')");
      PreparedStatement commit = orders.prepareStatement("SELECT llr.commit()");
      commit.setFetchSize(fetchSize);
      commit.executeQuery().next();
      orders.rollback();
      ResultSet rows =
          orders.createStatement().executeQuery("SELECT count(*) FROM item WHERE id = " + id);
      rows.next();
      return rows.getInt(1);
    };
  }

  private static Work afterAnError(Work work) {
    return orders -> {
      try {
        return orders.createStatement().execute("SELECT 1 / 0");
      } catch (SQLException expected) {
        work.run(orders);
        return "silent";
      }
    };
  }

  /** Takes no arguments. */
  public static void main(String[] arguments) {
    Timestamp noon = Timestamp.valueOf("2024-02-29 12:00:00");

    echo("typed", "int text numeric date bytea", "?, ?, ?, ?, ?",
        7, "it's", new BigDecimal("19.90"), LocalDate.of(2024, 2, 29), new byte[] {0, -1});
    echo("number and null", "int text", "?, ?", 7, null);
    echo("number and timestamp", "int timestamp", "?, ?", 7, noon);
    echo("cast", "int timestamp text", "?, ?::text, ?::text", 7, noon, null);
    show("llr.commit", "", commitItem(11, 0));
    show("llr.commit with a fetch size of 1", "", commitItem(12, 1));
    show("llr.commit with a fetch size of 50", "", commitItem(13, 50));
    show("llr.commit with autosave", "&autosave=always", commitItem(14, 0));
    show("llr.commit with cleanupSavepoints", "&autosave=always&cleanupSavepoints=true",
        commitItem(15, 0));
    show("commit after an error", "", afterAnError(orders -> {
      orders.commit();
      return null;
    }));
    show("vote after an error", "",
        afterAnError(orders -> orders.createStatement().execute("PREPARE TRANSACTION 'x'")));
    show("guarded vote after an error", "", afterAnError(
        orders -> orders.createStatement().execute("SELECT; PREPARE TRANSACTION 'x'")));
  }
}
