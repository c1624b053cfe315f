// SPDY/3 fixes these 1,423 bytes as the zlib dictionary of every header block.
const WORDS =
  'options|head|post|put|delete|trace|accept|accept-charset|accept-encoding|accept-language|accept-' +
  'ranges|age|allow|authorization|cache-control|connection|content-base|content-encoding|content-la' +
  'nguage|content-length|content-location|content-md5|content-range|content-type|date|etag|expect|e' +
  'xpires|from|host|if-match|if-modified-since|if-none-match|if-range|if-unmodified-since|last-modi' +
  'fied|location|max-forwards|pragma|proxy-authenticate|proxy-authorization|range|referer|retry-aft' +
  'er|server|te|trailer|transfer-encoding|upgrade|user-agent|vary|via|warning|www-authenticate|meth' +
  'od|get|status|200 OK|version|HTTP/1.1|url|public|set-cookie|keep-alive|origin';
const TAIL =
  '100101201202205206300302303304305306307402405406407408409410411412413414415416417502504505203 No' +
  'n-Authoritative Information204 No Content301 Moved Permanently400 Bad Request401 Unauthorized403' +
  ' Forbidden404 Not Found500 Internal Server Error501 Not Implemented503 Service UnavailableJan Fe' +
  'b Mar Apr May Jun Jul Aug Sept Oct Nov Dec 00:00:00 Mon, Tue, Wed, Thu, Fri, Sat, Sun, GMTchunke' +
  'd,text/html,image/png,image/jpg,image/gif,application/xml,application/xhtml+xml,text/plain,text/' +
  'javascript,publicprivatemax-age=gzip,deflate,sdchcharset=utf-8charset=iso-8859-1,utf-,*,enq=0.';

const counted = (word: string): string => `\0\0\0${String.fromCharCode(word.length)}${word}`;

export const DICTIONARY: Buffer = Buffer.from(WORDS.split('|').map(counted).join('') + TAIL, 'latin1');
/** Its Adler-32 sum, by which a zlib stream names it. */
export const DICTIONARY_ID = 0xe3c6a7c2;
