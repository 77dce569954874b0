import java.util.*;
import org.apache.flink.api.common.serialization.DeserializationSchema;
import org.apache.flink.configuration.*;
import org.apache.flink.connector.file.src.*;
import org.apache.flink.connector.file.src.assigners.FileSplitAssigner;
import org.apache.flink.connector.file.table.DeserializationSchemaAdapter;
import org.apache.flink.core.fs.Path;
import org.apache.flink.table.connector.ChangelogMode;
import org.apache.flink.table.connector.format.DecodingFormat;
import org.apache.flink.table.connector.source.*;
import org.apache.flink.table.data.RowData;
import org.apache.flink.table.factories.*;
import org.apache.flink.table.types.DataType;

/**
 * Flink's own file source and formats, with the files handed out in order of name. The `filesystem` connector hands them
 * out in no set order, so its watermark would have to wait for the end of the input, and Flink could free no state.
 */
public final class OrderedFiles implements DynamicTableSourceFactory {
  private static final ConfigOption<String> PATH = ConfigOptions.key("path").stringType().noDefaultValue();

  @Override public String factoryIdentifier() { return "ordered-files"; }
  @Override public Set<ConfigOption<?>> requiredOptions() { return Set.of(PATH, FactoryUtil.FORMAT); }
  @Override public Set<ConfigOption<?>> optionalOptions() { return Set.of(); }

  @Override
  public DynamicTableSource createDynamicTableSource(Context context) {
    var helper = FactoryUtil.createTableFactoryHelper(this, context);
    var format = helper.discoverDecodingFormat(DeserializationFormatFactory.class, FactoryUtil.FORMAT);
    helper.validate();
    return new Table(helper.getOptions().get(PATH), format, context.getPhysicalRowDataType());
  }

  private record Table(String path, DecodingFormat<DeserializationSchema<RowData>> format, DataType row)
      implements ScanTableSource {
    @Override public ChangelogMode getChangelogMode() { return ChangelogMode.insertOnly(); }
    @Override public DynamicTableSource copy() { return this; }
    @Override public String asSummaryString() { return path; }

    @Override
    public ScanRuntimeProvider getScanRuntimeProvider(ScanContext context) {
      var lines = new DeserializationSchemaAdapter(format.createRuntimeDecoder(context, row));
      return SourceProvider.of(FileSource.forBulkFileFormat(lines, new Path(path)).setSplitAssigner(ByName::new).build());
    }
  }

  private static final class ByName implements FileSplitAssigner {
    private final Queue<FileSourceSplit> waiting = new PriorityQueue<>(
        Comparator.comparing((FileSourceSplit split) -> split.path().getName()).thenComparing(FileSourceSplit::offset));

    ByName(Collection<FileSourceSplit> splits) { addSplits(splits); }

    @Override public Optional<FileSourceSplit> getNext(String host) { return Optional.ofNullable(waiting.poll()); }
    @Override public void addSplits(Collection<FileSourceSplit> splits) { waiting.addAll(splits); }
    @Override public Collection<FileSourceSplit> remainingSplits() { return new ArrayList<>(waiting); }
  }
}
