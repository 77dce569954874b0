import java.io.*;
import java.nio.charset.StandardCharsets;
import java.util.*;
import org.apache.flink.api.common.serialization.*;
import org.apache.flink.configuration.*;
import org.apache.flink.connector.file.table.factories.BulkWriterFormatFactory;
import org.apache.flink.formats.json.*;
import org.apache.flink.table.connector.ChangelogMode;
import org.apache.flink.table.connector.format.EncodingFormat;
import org.apache.flink.table.connector.sink.DynamicTableSink;
import org.apache.flink.table.data.RowData;
import org.apache.flink.table.factories.DynamicTableFactory;
import org.apache.flink.table.types.DataType;
import org.apache.flink.types.RowKind;

/**
 * Flink's own JSON, buffered, and with changes marked as Tidemark marks them. On a local disk the `json` format makes two
 * writes to the kernel for each row, and `debezium-json` writes two rows for each update.
 */
public final class JsonLines implements BulkWriterFormatFactory {
  private static final ConfigOption<Boolean> UPDATING = ConfigOptions.key("updating").booleanType().defaultValue(false);
  private static final int BUFFER_BYTES = 1 << 16;
  private static final byte[] ROW_END = "}\n".getBytes(StandardCharsets.UTF_8);
  private static final byte[] UPSERT_END = ",\"_op\":\"upsert\"}\n".getBytes(StandardCharsets.UTF_8);
  private static final byte[] DELETE_END = ",\"_op\":\"delete\"}\n".getBytes(StandardCharsets.UTF_8);

  @Override public String factoryIdentifier() { return "json-lines"; }
  @Override public Set<ConfigOption<?>> requiredOptions() { return Set.of(); }
  @Override public Set<ConfigOption<?>> optionalOptions() { return Set.of(UPDATING); }

  @Override
  public EncodingFormat<BulkWriter.Factory<RowData>> createEncodingFormat(DynamicTableFactory.Context context, ReadableConfig options) {
    boolean isUpdating = options.get(UPDATING);
    var json = new JsonFormatFactory().createEncodingFormat(context, new Configuration().set(JsonFormatOptions.TIMESTAMP_FORMAT, "ISO-8601"));
    return new EncodingFormat<>() {
      @Override
      public ChangelogMode getChangelogMode() { return isUpdating ? ChangelogMode.upsert(false) : ChangelogMode.insertOnly(); }

      @Override
      public BulkWriter.Factory<RowData> createRuntimeEncoder(DynamicTableSink.Context sink, DataType row) {
        return createWriters(json.createRuntimeEncoder(sink, row), isUpdating);
      }
    };
  }

  private static BulkWriter.Factory<RowData> createWriters(SerializationSchema<RowData> json, boolean isUpdating) {
    return file -> {
      try {
        json.open(null);
      } catch (Exception cause) {
        throw new IOException(cause);
      }
      return new Writer(json, new BufferedOutputStream(file, BUFFER_BYTES), isUpdating);
    };
  }

  private record Writer(SerializationSchema<RowData> json, OutputStream buffer, boolean isUpdating) implements BulkWriter<RowData> {
    @Override
    public void addElement(RowData row) throws IOException {
      byte[] object = json.serialize(row);
      buffer.write(object, 0, object.length - 1);
      boolean isRemoved = row.getRowKind() == RowKind.DELETE || row.getRowKind() == RowKind.UPDATE_BEFORE;
      buffer.write(!isUpdating ? ROW_END : isRemoved ? DELETE_END : UPSERT_END);
    }

    @Override public void flush() throws IOException { buffer.flush(); }
    @Override public void finish() throws IOException { buffer.flush(); }
  }
}
