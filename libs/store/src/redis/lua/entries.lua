-- Put before the scripts that add entries to streams. Each lists its entries before it writes anything, and adds them last.
-- ARGV[2]  the plan as JSON. It has `sizes`, those of the entries' payloads, which are the last arguments.
--          With `attached` there are no such arguments, and `attachments.ts` says what happens:
--          {} asks for a rehearsal, and { atMicros, entries, gates: [[stream, gate]] } for what was rehearsed
-- Returns  from a rehearsal: { 'rehearsed', atMicros, entries }
-- Errors   STALE, having written nothing, if the entries are no longer those of the rehearsal

local plan = cjson.decode(ARGV[2])
local attached = plan.attached
local isRehearsal = attached and not attached.entries
local atMicros = attached and tonumber(attached.atMicros) or nowMicros()

-- Each is the position of its stream in KEYS, its id, and its fields and values, with `false` for the payload.
local entries = {}

-- As `nextAfter`, by the clock of the rehearsal.
local function nextIdAfter(last)
  return math.max(last + 1, atMicros)
end

-- Returns the script's reply if it must stop here.
local function checkEntries()
  if isRehearsal then
    return { 'rehearsed', digits(atMicros), cjson.encode(entries) }
  end
  if attached and attached.entries ~= cjson.encode(entries) then
    return redis.error_reply('STALE rehearsal')
  end
end

local function openGate(stream, gate)
  if redis.call('EXISTS', stream) == 0 then
    redis.call('XADD', stream, 'MAXLEN', 0, '0-1', '', '')
  end
  redis.call('RENAME', stream, gate)
end

local function addEntries()
  if attached then
    for _, keys in ipairs(attached.gates) do
      openGate(KEYS[keys[1]], KEYS[keys[2]])
    end
    return
  end
  for index, entry in ipairs(entries) do
    for at = 3, #entry do
      entry[at] = entry[at] or ARGV[#ARGV - #entries + index]
    end
    redis.call('XADD', KEYS[entry[1]], unpack(entry, 2))
  end
end
