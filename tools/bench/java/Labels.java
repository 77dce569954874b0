import java.io.IOException;
import java.nio.file.*;
import java.util.*;
import org.apache.flink.configuration.*;
import org.apache.flink.table.connector.source.*;
import org.apache.flink.table.connector.source.lookup.LookupFunctionProvider;
import org.apache.flink.table.data.*;
import org.apache.flink.table.factories.DynamicTableSourceFactory;
import org.apache.flink.table.functions.*;

/**
 * A lookup table in memory, from a CSV file of `id,label`. The `filesystem` connector cannot be looked up in, and an
 * ordinary join would make Flink keep every bid.
 */
public final class Labels implements DynamicTableSourceFactory {
  private static final ConfigOption<String> PATH = ConfigOptions.key("path").stringType().noDefaultValue();

  @Override public String factoryIdentifier() { return "labels"; }
  @Override public Set<ConfigOption<?>> requiredOptions() { return Set.of(PATH); }
  @Override public Set<ConfigOption<?>> optionalOptions() { return Set.of(); }

  @Override
  public DynamicTableSource createDynamicTableSource(Context context) {
    return new Table(context.getCatalogTable().getOptions().get(PATH.key()));
  }

  private record Table(String path) implements LookupTableSource {
    @Override public DynamicTableSource copy() { return this; }
    @Override public String asSummaryString() { return path; }

    @Override
    public LookupRuntimeProvider getLookupRuntimeProvider(LookupContext context) {
      return LookupFunctionProvider.of(new ById(path));
    }
  }

  public static final class ById extends LookupFunction {
    private final String path;
    private final Map<Long, List<RowData>> rows = new HashMap<>();

    ById(String path) { this.path = path; }

    @Override
    public void open(FunctionContext context) throws IOException {
      var lines = Files.readAllLines(Path.of(path));
      for (String line : lines.subList(1, lines.size())) {
        String[] fields = line.split(",");
        long id = Long.parseLong(fields[0]);
        rows.put(id, List.of(GenericRowData.of(id, StringData.fromString(fields[1]))));
      }
    }

    @Override public Collection<RowData> lookup(RowData key) { return rows.getOrDefault(key.getLong(0), List.of()); }
  }
}
