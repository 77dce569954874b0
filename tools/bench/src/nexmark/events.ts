// Nexmark's model of an auction site. The mix, the skew and the widths are the suite's usual ones.

import { isoTime } from '../../../../libs/generator/src/times.ts';
import { between, oneOf, START_MS, seededRandom } from '../workloads/lines.ts';
import type { Stream } from './streams.ts';

export const EVENTS_PER_MS = 10;
/** One person, three auctions and 46 bids. */
export const EVENTS_PER_ROUND = 50;
const AUCTIONS_PER_ROUND = 3;
const FIRST_ID = 1000;

const ACTIVE_PEOPLE = 1000;
const OPEN_AUCTIONS = 100;
/** Twice the time in which `OPEN_AUCTIONS` more begin, so that about that many are open. */
const LONGEST_AUCTION_MS = Math.round((2 * OPEN_AUCTIONS * EVENTS_PER_ROUND) / AUCTIONS_PER_ROUND / EVENTS_PER_MS);
/** An event may name a person or an auction that is still to come, so either side of a join can arrive first. */
const IDS_AHEAD = 10;
/** One id in so many has a turn as the hot one. */
const HOT_EVERY = 100;
const HOT_SHARE = { seller: 0.75, bidder: 0.75, auction: 0.5, channel: 0.5 };

const HOT_CHANNELS = ['Google', 'Facebook', 'Baidu', 'Apple'];
const OTHER_CHANNELS = 10_000;
const STATES = ['AZ', 'CA', 'ID', 'OR', 'WA', 'WY'];
const CITIES = ['Tucson', 'Fresno', 'San Diego', 'Pocatello', 'Eugene', 'Salem', 'Spokane', 'Tacoma', 'Laramie'];
const GIVEN_NAMES = ['Ada', 'Bruno', 'Chidi', 'Dana', 'Emil', 'Farah', 'Goran', 'Hana', 'Ines', 'Jamal', 'Keiko'];
const FAMILY_NAMES = ['Alvarez', 'Brandt', 'Chen', 'Dubois', 'Eze', 'Fischer', 'Gupta', 'Haddad', 'Ivanov'];
const LETTERS = [...'abcdefghijklmnopqrstuvwxyz'];
const TEXT_LENGTH = 1 << 18;

export interface AuctionSiteEvent {
  stream: Stream;
  line: string;
}

/** Makes the same events every time, if they are asked for in order. */
export class AuctionSite {
  private readonly random = seededRandom(11);
  /** Text is cut from this, which is far quicker than drawing each letter. */
  private readonly letters = Array.from({ length: TEXT_LENGTH }, () => oneOf(LETTERS, this.random)).join('');
  private readonly hotChannels = HOT_CHANNELS.map((name) => this.makeChannelFields(name, ''));
  private readonly otherChannels = Array.from({ length: OTHER_CHANNELS }, (_, id) =>
    this.makeChannelFields(`channel-${id}`, this.random() < 0.9 ? `&channel_id=${id}` : ''),
  );
  private people = 0;
  private auctions = 0;

  makeEvent(index: number): AuctionSiteEvent {
    const timeMs = START_MS + Math.floor(index / EVENTS_PER_MS);
    const place = index % EVENTS_PER_ROUND;
    if (place === 0) return { stream: 'person', line: this.makePerson(timeMs) };
    if (place <= AUCTIONS_PER_ROUND) return { stream: 'auction', line: this.makeAuction(timeMs) };
    return { stream: 'bid', line: this.makeBid(timeMs, index % EVENTS_PER_MS) };
  }

  private makePerson(timeMs: number): string {
    return JSON.stringify({
      id: FIRST_ID + this.people++,
      name: `${oneOf(GIVEN_NAMES, this.random)} ${oneOf(FAMILY_NAMES, this.random)}`,
      email_address: `${this.drawText(3, 8)}@${this.drawText(3, 6)}.example`,
      credit_card: Array.from({ length: 4 }, () => between(1000, 9999, this.random)).join(' '),
      city: oneOf(CITIES, this.random),
      state: oneOf(STATES, this.random),
      date_time: isoTime(timeMs),
      extra: this.drawText(110, 160),
    });
  }

  private makeAuction(timeMs: number): string {
    const initialBid = this.drawPrice();
    return JSON.stringify({
      id: FIRST_ID + this.auctions++,
      item_name: this.drawText(3, 20),
      description: this.drawText(3, 100),
      initial_bid: initialBid,
      reserve: initialBid + this.drawPrice(),
      date_time: isoTime(timeMs),
      expires: isoTime(timeMs + between(1, LONGEST_AUCTION_MS, this.random)),
      seller: this.drawId(this.people, ACTIVE_PEOPLE, HOT_SHARE.seller),
      category: between(10, 14, this.random),
      extra: this.drawText(310, 470),
    });
  }

  private makeBid(timeMs: number, placeInMs: number): string {
    const auction = this.drawId(this.auctions, OPEN_AUCTIONS, HOT_SHARE.auction);
    // The hot bidder is the person after the hot seller.
    const bidder = this.drawId(this.people, ACTIVE_PEOPLE, HOT_SHARE.bidder, 1);
    // No two bids share both price and time, so a ranking by those has one answer.
    const price = Math.floor(this.drawPrice() / EVENTS_PER_MS) * EVENTS_PER_MS + placeInMs;
    const channel = oneOf(this.random() < HOT_SHARE.channel ? this.hotChannels : this.otherChannels, this.random);
    return `{"auction":${auction},"bidder":${bidder},"price":${price},${channel},"date_time":"${isoTime(timeMs)}","extra":"${this.drawText(55, 80)}"}`;
  }

  private makeChannelFields(name: string, parameter: string): string {
    const folders = Array.from({ length: 3 }, () => this.drawText(3, 5)).join('/');
    return `"channel":"${name}","url":"https://www.auctions.example/${folders}/item.htm?query=1${parameter}"`;
  }

  /** The hot id, or else any of the latest `recent`. */
  private drawId(count: number, recent: number, hotShare: number, hotOffset = 0): number {
    if (this.random() < hotShare) return FIRST_ID + Math.floor((count - 1) / HOT_EVERY) * HOT_EVERY + hotOffset;
    return FIRST_ID + between(Math.max(0, count - recent), count - 1 + IDS_AHEAD, this.random);
  }

  /** In cents, from a dollar to a million, with each power of ten as likely as the next. */
  private drawPrice(): number {
    return Math.round(100 * 10 ** (6 * this.random()));
  }

  private drawText(shortest: number, longest: number): string {
    const start = between(0, TEXT_LENGTH - longest, this.random);
    return this.letters.slice(start, start + between(shortest, longest, this.random));
  }
}
