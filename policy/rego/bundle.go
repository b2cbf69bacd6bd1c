package rego

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/bundle"

	"github.com/neat-go/neat/policy"
)

const (
	maxUnpacked    = 32 << 20
	maxBundleFiles = 10_000
	minRSABits     = 2048
)

// Verifier opens the OPA bundles that one key has signed. It is safe for
// concurrent use.
type Verifier struct {
	// Scope is what a bundle's signature must name as its scope. Set it before any use.
	Scope string

	key        string
	algorithms []string // those that fit the key
}

// NewVerifier takes an RSA or ECDSA public key in PEM, as "openssl pkey -pubout"
// writes it. Shared secrets are refused: any host that held one could sign.
func NewVerifier(publicKey []byte) (*Verifier, error) {
	block, _ := pem.Decode(bytes.TrimPrefix(publicKey, []byte("\ufeff")))
	if block == nil || block.Type != "PUBLIC KEY" {
		return nil, errors.New(`not a public key in PEM; make one with "openssl pkey -in private.pem -pubout"`)
	}
	key, err := x509.ParsePKIXPublicKey(block.Bytes)
	if err != nil {
		return nil, fmt.Errorf("the public key is damaged: %w", err)
	}
	v := &Verifier{key: string(pem.EncodeToMemory(block))}
	switch key := key.(type) {
	case *rsa.PublicKey:
		if key.N.BitLen() >= minRSABits {
			v.algorithms = []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512"}
		}
	case *ecdsa.PublicKey:
		v.algorithms = map[int][]string{256: {"ES256"}, 384: {"ES384"}, 521: {"ES512"}}[key.Params().BitSize]
	}
	if v.algorithms == nil {
		return nil, fmt.Errorf("the key must be RSA of at least %d bits, or ECDSA on P-256, P-384 or P-521", minRSABits)
	}
	return v, nil
}

// Verify opens an archive as "opa build --signing-key" makes it. It fails unless
// the signature covers exactly the files in it. [policy.Load] checks the scripts.
func (v *Verifier) Verify(archive []byte) (*policy.Bundle, error) {
	claimed, err := inspect(archive)
	if err != nil {
		return nil, err
	}
	algorithm := claimed.Algorithm
	if claimed.Scope != v.Scope {
		return nil, fmt.Errorf("the bundle is signed for the scope %.64q, and this host takes %q; give neatd the right --bundle-scope", claimed.Scope, v.Scope)
	}
	if !slices.Contains(v.algorithms, algorithm) {
		return nil, fmt.Errorf("the bundle is signed with %.16q, but the key is for %s", algorithm, strings.Join(v.algorithms, ", "))
	}
	const keyID = "neat"
	keys := map[string]*bundle.KeyConfig{keyID: {Key: v.key, Algorithm: algorithm}}
	read, err := bundle.NewReader(bytes.NewReader(archive)).WithRegoVersion(ast.RegoV1).
		WithBundleVerificationConfig(bundle.NewVerificationConfig(keys, keyID, v.Scope, nil)).Read()
	if err != nil {
		// Quoted, since it can hold names from an archive that anyone made.
		return nil, fmt.Errorf("the bundle does not verify: %.512q", err.Error())
	}
	if len(read.WasmModules) > 0 || len(read.PlanModules) > 0 {
		return nil, errors.New(`the bundle is compiled; build it with "--target rego"`)
	}
	b := &policy.Bundle{Revision: read.Manifest.Revision, Scripts: map[string][]byte{}}
	if verified := claimsOf(read.Signatures); verified.IssuedAt > 0 {
		b.Issued = time.Unix(int64(verified.IssuedAt), 0)
	}
	for _, module := range read.Modules {
		b.Scripts[strings.TrimPrefix(path.Clean("/"+module.Path), "/")] = module.Raw
	}
	if len(b.Scripts) != len(read.Modules) {
		return nil, errors.New("two scripts of the bundle have the same path; rename one")
	}
	b.Data, err = json.Marshal(read.Data)
	return b, err
}

// inspect checks the size of an archive before OPA unpacks it into memory. It returns
// the claims of the signature, which is not yet verified.
func inspect(archive []byte) (claimed claims, err error) {
	damaged := func(err error) error {
		return fmt.Errorf(`not a bundle, which is a .tar.gz file from "opa build": %w`, err)
	}
	unzipped, err := gzip.NewReader(bytes.NewReader(archive))
	if err != nil {
		return claims{}, damaged(err)
	}
	stream := &io.LimitedReader{R: unzipped, N: maxUnpacked}
	files, room := tar.NewReader(stream), int64(maxUnpacked)
	for count := 0; ; count++ {
		header, err := files.Next()
		switch {
		// The sizes in the headers count too, since a sparse file is larger than its stream.
		case stream.N == 0, err == nil && (header.Size > room || count == maxBundleFiles):
			return claims{}, fmt.Errorf("the bundle unpacks to more than %d MiB or %d files", maxUnpacked>>20, maxBundleFiles)
		case errors.Is(err, io.EOF) && claimed.Algorithm == "":
			return claims{}, errors.New(`the bundle is not signed; build it with "opa build --signing-key"`)
		case errors.Is(err, io.EOF):
			return claimed, nil
		case err != nil:
			return claims{}, damaged(err)
		case bundle.IsSignaturesFile(header.Name):
			var signatures bundle.SignaturesConfig
			_ = json.NewDecoder(files).Decode(&signatures) // A damaged file gives no claims.
			claimed = claimsOf(signatures)
		}
		room -= max(header.Size, 0)
	}
}

// claims are what the token in a signatures file says.
type claims struct {
	Algorithm string  `json:"alg"`
	Scope     string  `json:"scope"`
	IssuedAt  float64 `json:"iat"`
}

// claimsOf reads the token's payload and its header. What is malformed is left empty.
func claimsOf(signatures bundle.SignaturesConfig) (c claims) {
	if len(signatures.Signatures) == 0 {
		return c
	}
	header, rest, _ := strings.Cut(signatures.Signatures[0], ".")
	payload, _, _ := strings.Cut(rest, ".")
	for _, part := range []string{payload, header} {
		if text, err := base64.RawURLEncoding.DecodeString(part); err == nil {
			_ = json.Unmarshal(text, &c)
		}
	}
	return c
}
